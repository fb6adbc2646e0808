// A real redis-server on loopback, with the settings that docs/upload-state.md asks for.
import fs from 'node:fs';
import { eventually, freePort } from './client.js';
import { findProgram, launch, needs } from './programs.js';

export const NEEDS_REDIS = needs('redis-server');
export const REDIS_PASSWORD = 'redis-pass-7f3a';

/** It is killed when the site is cleaned up. `start` after `kill` brings it back with its data. */
export async function startRedis(site) {
  const port = await freePort();
  const settings = {
    bind: '127.0.0.1',
    port,
    dir: fs.mkdtempSync(`${site.dir}/redis-`),
    requirepass: REDIS_PASSWORD,
    databases: 256,
    save: '',
    appendonly: 'yes',
    appendfsync: 'always',
    'maxmemory-policy': 'noeviction',
  };
  const args = Object.entries(settings).flatMap(([name, value]) => [`--${name}`, String(value)]);
  let run;
  let databases = 0;
  const redis = {
    /** Each call gives the URL of a database that nothing else uses. */
    newUrl: () => `redis://:${REDIS_PASSWORD}@127.0.0.1:${port}/${databases++}`,
    async start() {
      run = launch(site, findProgram('redis-server'), args);
      await eventually(
        () => run.stdout.includes('Ready to accept connections'),
        () => `Redis start: ${run.stdout}`,
      );
    },
    port,
    kill: () => run.kill(),
    signal: (name) => run.child.kill(name),
  };
  await redis.start();
  return redis;
}
