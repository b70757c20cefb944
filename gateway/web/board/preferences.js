// What this browser remembers. Where storage is forbidden, a choice lasts until the page is closed.

export function recall(key) {
  try {
    return localStorage.getItem(key);
  } catch {
    return null;
  }
}

export function remember(key, value) {
  try {
    localStorage.setItem(key, value);
  } catch {
    // Forbidden, or full.
  }
}
