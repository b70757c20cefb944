// The subscriber cases. SUBSCRIBER_CASES names another folder of them.

import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { env } from "node:process";
import test from "node:test";
import { fileURLToPath } from "node:url";

import { Replica } from "../src/index.js";

const folder = env.SUBSCRIBER_CASES ?? fileURLToPath(new URL("../../subscriber-cases", import.meta.url));

function run({ stale_after: staleAfter, require_complete: requireComplete, steps }) {
  const replica = new Replica({ staleAfter, requireComplete });
  for (const [index, step] of steps.entries()) {
    const verdict = () => replica.verdict(step.ask, step.venue ?? null, step.at);
    if (step.topic) replica.receive(step.topic, step.text ?? JSON.stringify(step.json), step.retained ?? false, step.at);
    else if ("answered" in step) replica.answered(step.answered);
    else if (step.disconnected) replica.disconnected();
    else if (step.refused) assert.throws(verdict, RangeError);
    else {
      const given = verdict();
      const expected = { mayTrade: step.why === "ok", why: step.why, complete: step.complete ?? given.complete };
      assert.deepEqual(given, expected, `step ${index}: ${JSON.stringify(step)} gave ${JSON.stringify(given)}`);
    }
  }
}

for (const file of readdirSync(folder).filter((name) => name.endsWith(".json"))) {
  for (const each of JSON.parse(readFileSync(join(folder, file)))) test(`${file}: ${each.name}`, () => run(each));
}
