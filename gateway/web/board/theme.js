// Light or dark: the system's choice, until the reader makes one.

import { recall, remember } from "./preferences.js";
import { $ } from "./words.js";

const system = matchMedia("(prefers-color-scheme: light)");
let chosen = recall("theme");

const isLight = () => (chosen ? chosen === "light" : system.matches);

function apply() {
  document.documentElement.dataset.theme = isLight() ? "light" : "dark";
  $("theme").textContent = isLight() ? "Dark" : "Light";
}

$("theme").addEventListener("click", () => {
  remember("theme", (chosen = isLight() ? "dark" : "light"));
  apply();
});
system.addEventListener("change", apply);
apply();
