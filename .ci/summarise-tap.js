// Reads tap's output and prints its files, skips and failures, then "N passed, N failed".
import { createInterface } from 'node:readline';

let totals;
let inFailure = false;
for await (const line of createInterface({ input: process.stdin })) {
  if (/^\s*not ok/.test(line)) inFailure = true;
  else if (/^\s*(ok |1\.\.|# Subtest)/.test(line)) inFailure = false;
  if (inFailure || /^ok |# SKIP|error TS/.test(line)) console.log(line);
  if (line.startsWith('# { total:')) totals = line;
}

if (totals) {
  const count = (name) => Number(new RegExp(`${name}: (\\d+)`).exec(totals)?.[1] ?? 0);
  console.log(`${count('pass')} passed, ${count('fail')} failed, ${count('skip')} skipped`);
} else {
  console.log('tap did not finish');
  process.exitCode = 1;
}
