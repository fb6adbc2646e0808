// Runs before the build in `prepare`, to say what to do where npm would only say "tsc: not found".
import { existsSync } from 'node:fs';

// Given -g and a git URL, npm hands -g down to the install in its clone. That then gets no compiler, and is linked
// over the directory that npm is filling. No script can undo that, but `npm pack` of the same URL is not affected.
if (!existsSync('node_modules/typescript') && process.env.npm_config_global === 'true') {
  console.error(
    'npm cannot build a package while it installs it globally. Pack it first:\n' +
      '  npm install -g "./$(npm pack --silent GIT_URL)"\n' +
      'or, in a clone:\n' +
      '  npm ci && npm install -g "./$(npm pack --silent)"',
  );
  process.exit(1);
}
