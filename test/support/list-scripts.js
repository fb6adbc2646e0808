// Preloaded into a process, it adds the URL of every script that was loaded to the file SCRIPT_LIST when it exits.
import fs from 'node:fs';
import { Session } from 'node:inspector';

process.on('exit', () => {
  const session = new Session();
  session.connect();
  const urls = [];
  session.on('Debugger.scriptParsed', ({ params }) => urls.push(`${params.url}\n`));
  session.post('Debugger.enable');
  session.disconnect();
  fs.appendFileSync(process.env.SCRIPT_LIST, urls.join(''));
});
