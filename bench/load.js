import { execFile } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { CLIENT_CORE } from './servers.js';

const SCRIPT = fileURLToPath(new URL('requests.lua', import.meta.url));
let lists = 0;

/**
 * Prepares wrk to ask `server` for `wanted`, a list of `{ id, size, headers }`, in random order.
 * Gives a function that runs it, and that rejects unless every answer was a whole 2xx.
 */
export async function prepareLoad(server, store, wanted) {
  const requests = wanted.map(({ id, headers }) => ({
    path: server.linkTo(id),
    headers: { Host: 'img.example.com', ...headers },
  }));
  for (const [index, { size }] of wanted.slice(0, 20).entries())
    await checkAnswer(server, requests[index], size);
  const leastSize = wanted.reduce((least, { size }) => Math.min(least, size), Infinity);
  const list = path.join(store.dir, `requests-${lists++ % 8}`);
  const lines = (headers) =>
    Object.entries(headers)
      .map(([name, value]) => `${name}: ${value}\r\n`)
      .join('');
  fs.writeFileSync(
    list,
    requests.map(({ path, headers }) => `GET ${path} HTTP/1.1\r\n${lines(headers)}\r\n`).join(''),
  );

  return async (seconds, connections = 64) => {
    const wrk = [
      'wrk',
      '-t1',
      `-c${connections}`,
      `-d${seconds}s`,
      '--timeout',
      '30s',
      '-s',
      SCRIPT,
      server.url,
      '--',
      list,
    ];
    const cpuBefore = server.cpuSeconds();
    const { stdout } = await promisify(execFile)('taskset', ['-c', CLIENT_CORE, ...wrk]);
    const cpu = server.cpuSeconds() - cpuBefore;
    const run = JSON.parse(stdout.trim().split('\n').at(-1));
    // wrk counts 4xx and 5xx. A 3xx has no body, and so shows as missing bytes.
    if (run.errors > 0 || run.requests === 0 || run.bytes < run.requests * leastSize) {
      throw new Error(`${server.name} gave answers that were not whole 2xx: ${JSON.stringify(run)}`);
    }
    return { ...run, cpuMicroseconds: (cpu * 1e6) / run.requests, perSecond: run.requests / run.seconds };
  };
}

async function checkAnswer({ name, host, port, url }, request, size) {
  const client = url.startsWith('https:') ? https : http;
  const [response] = await once(
    client.get({ host, port, agent: false, rejectUnauthorized: false, ...request }),
    'response',
  );
  let bytes = 0;
  for await (const chunk of response) bytes += chunk.length;
  if (response.statusCode >= 300 || bytes !== size)
    throw new Error(`${name} answered ${response.statusCode} with ${bytes} bytes`);
}
