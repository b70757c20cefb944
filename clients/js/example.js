// Prints each symbol's verdict whenever it changes:  node example.js mqtt://127.0.0.1:1883 AAPL BRK.B

import { argv } from "node:process";

import { HaltSubscriber } from "haltstate";

const [url, ...symbols] = argv.slice(2);
const halts = new HaltSubscriber(url);
const printed = new Map();

halts.on("problem", (error) => console.error(error.message));
halts.on("update", () => {
  for (const symbol of symbols) {
    const { why } = halts.verdict(symbol);
    if (printed.get(symbol) !== why) console.log(symbol, why);
    printed.set(symbol, why);
  }
});
