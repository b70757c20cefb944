// Chimes, off until asked for: a browser plays nothing before a click, so the choice cannot outlive the page.

import { $ } from "./words.js";

const NOTES_HZ = { halted: [880, 587], resumed: [587, 880], market: [880, 587, 880, 587], lost: [294, 294, 294] };
const NOTE_SECONDS = 0.14;
const QUIET_SECONDS = 1; // A burst of changes is one chime.

let audio = null;
const lastPlayed = new Map();

export function chime(name) {
  if (!audio || !NOTES_HZ[name] || audio.currentTime < lastPlayed.get(name) + QUIET_SECONDS) return;
  lastPlayed.set(name, audio.currentTime);
  NOTES_HZ[name].forEach((frequency, index) => {
    const start = audio.currentTime + index * NOTE_SECONDS;
    const [tone, volume] = [new OscillatorNode(audio, { frequency }), new GainNode(audio)];
    volume.gain.setValueAtTime(0.2, start).exponentialRampToValueAtTime(0.001, start + NOTE_SECONDS);
    tone.connect(volume).connect(audio.destination);
    tone.start(start);
    tone.stop(start + NOTE_SECONDS);
  });
}

$("sound").addEventListener("click", () => {
  audio?.close();
  audio = audio ? null : new AudioContext();
  lastPlayed.clear();
  $("sound").ariaPressed = audio !== null;
});
