// Lets `npm start` and `npm test` work on a fresh clone, and after the lockfile changes.
import { execSync } from 'node:child_process';
import { existsSync, statSync } from 'node:fs';

const changedAt = (file) => statSync(file, { throwIfNoEntry: false })?.mtimeMs ?? 0;

const outdated = changedAt('node_modules/.package-lock.json') < changedAt('package-lock.json') - 1000;
if (outdated || !existsSync('node_modules/typescript')) {
  // Some libraries that the tests run in a browser ask for Node 22, and npm's warnings about that would mislead.
  execSync('npm ci --include=dev --ignore-scripts --no-audit --no-fund --loglevel=error', {
    stdio: 'inherit',
  });
}
