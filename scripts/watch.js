// npm run watch [-- FILE...]
// Compiles after each change to the source. The given test files run again whenever that succeeds, or a test changes.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import readline from 'node:readline';

const files = process.argv.slice(2);
let isRunning = false;
let isOutdated = false;

async function runTests() {
  isOutdated = files.length > 0;
  if (isRunning) return;
  isRunning = true;
  while (isOutdated) {
    isOutdated = false;
    await once(spawn(process.execPath, ['scripts/run-tests.js', ...files], { stdio: 'inherit' }), 'exit');
  }
  isRunning = false;
}

const compiler = spawn('npm run --silent build -- --watch --preserveWatchOutput', {
  shell: true,
  stdio: ['ignore', 'pipe', 'inherit'],
});
compiler.on('exit', (code) => process.exit(code ?? 1));
readline.createInterface({ input: compiler.stdout }).on('line', (line) => {
  console.log(line);
  if (line.includes('Found 0 errors')) runTests();
});
fs.watch('test', { recursive: true }, runTests);
