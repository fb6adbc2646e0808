// npm test [-- FILE...]
// Runs each tap file in a plain Node process. tap's own runner adds loaders that cost 2 s of CPU a file.
import { execFile } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';

const TIMEOUT_SECONDS = process.env.SLOW_TESTS || process.env.FASTDFS_BIN ? 1800 : 240;
// Tests spend much of their time waiting.
const JOBS = Math.min(os.availableParallelism() + 1, 8);

const all = fs.readdirSync('test', { recursive: true }).filter((name) => name.endsWith('.test.js'));
const waiting = process.argv.length > 2 ? process.argv.slice(2) : all.sort().map((name) => `test/${name}`);
const totals = { pass: 0, fail: 0, skip: 0 };

function run(file) {
  const options = {
    env: { TAP_TIMEOUT: String(TIMEOUT_SECONDS), ...process.env },
    timeout: (TIMEOUT_SECONDS + 30) * 1000,
    killSignal: 'SIGKILL',
    maxBuffer: 2 ** 28,
  };
  return new Promise((resolve) =>
    execFile(process.execPath, ['--enable-source-maps', file], options, (error, stdout, stderr) =>
      resolve({ error, stdout, stderr }),
    ),
  );
}

async function work() {
  for (let file; (file = waiting.shift());) {
    const startedAt = performance.now();
    const { error, stdout, stderr } = await run(file);
    const summary = stdout.match(/^# \{ total:.*/gm)?.at(-1);
    const count = (name) => Number(new RegExp(`${name}: (\\d+)`).exec(summary)?.[1] ?? 0);
    // A file that dies or says nothing has failed, although no assertion has.
    const failures = count('fail') || (error || !summary ? 1 : 0);
    totals.pass += count('pass');
    totals.fail += failures;
    totals.skip += count('skip');

    const seconds = ((performance.now() - startedAt) / 1000).toFixed(1);
    console.log(`${failures > 0 ? 'FAILED' : 'ok'} ${file} (${count('pass')} passed in ${seconds} s)`);
    for (const [, skipped] of stdout.matchAll(/^ *ok \d+ - (.* # SKIP.*)/gm)) console.log(`   ${skipped}`);
    if (failures > 0) console.log(stdout.replace(/^ *(?:ok |1\.\.|# Subtest).*\n/gm, '') + stderr);
  }
}

await Promise.all(Array.from({ length: JOBS }, work));
console.log(`${totals.pass} passed, ${totals.fail} failed, ${totals.skip} skipped`);
process.exitCode = totals.fail === 0 && totals.pass > 0 ? 0 : 1;
