import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { parseArgs } from 'node:util';
import { BenchStore } from './store.js';

/** Reads the command line, whose words choose among `known`, and opens the store. `--dir` keeps it for the next run. */
export function setUp(known, options = {}) {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: { dir: { type: 'string' }, ...options },
  });
  const unknown = positionals.find((name) => !Object.hasOwn(known, name));
  if (unknown) fail(`there is no ${unknown}; choose from ${Object.keys(known).join(', ')}`);
  if (process.platform !== 'linux' || os.availableParallelism() < 2)
    fail('the benchmark needs Linux and two cores');
  try {
    execFileSync('sh', [
      '-c',
      'PATH=$PATH:/usr/sbin; command -v wrk && command -v nginx && command -v taskset',
    ]);
  } catch {
    fail('the benchmark needs wrk, nginx and taskset');
  }

  const dir = path.resolve(values.dir ?? fs.mkdtempSync(path.join(os.tmpdir(), 'fdfs-edge-bench-')));
  if (!values.dir) process.on('exit', () => fs.rmSync(dir, { recursive: true, force: true }));
  process.on('SIGINT', () => process.exit(130));
  console.log(
    `${os.cpus()[0].model}, ${os.availableParallelism()} cores, Linux ${os.release()}, Node ${process.version}\n`,
  );
  return {
    values,
    chosen: positionals.length > 0 ? positionals : Object.keys(known),
    store: new BenchStore(dir),
  };
}

function fail(message) {
  console.error(message);
  process.exit(2);
}
