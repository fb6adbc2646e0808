// Runs a file of nginx/ as it is shipped, with only its addresses, ports and paths replaced.
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import { eventually, freePort } from '../support/client.js';
import { startNginx } from '../support/programs.js';

export const SOCKET = '/run/fdfs-edge/http.sock';
export const shipped = (name) => fs.readFileSync(new URL(`../../nginx/${name}`, import.meta.url), 'utf8');

const fileOf = (name) => `sites-available/fdfs-edge-${name}.conf`;

/** The settings of fdfs-edge that a site's opening comment asks for. */
export function settingsFor(name) {
  return Object.fromEntries(
    [...shipped(fileOf(name)).matchAll(/^# {3}(\S+) = (.+)$/gm)].map((match) => match.slice(1)),
  );
}

export async function startSite(site, name, replacements) {
  const port = await freePort();
  const local = (file) => {
    let text = shipped(file)
      .replace(/(?<=^ *listen )\d+/gm, `127.0.0.1:${port}`)
      .replaceAll('/var/log/nginx', site.dir);
    for (const [from, to] of Object.entries(replacements)) text = text.replaceAll(from, to);
    for (const [, address] of text.matchAll(/^ *(?:server|listen) ([^\s;{]+)/gm)) {
      if (!address.startsWith('127.0.0.1:') && !address.startsWith(`unix:${site.dir}/`))
        throw new Error(`${file} still names ${address}`);
    }
    return site.write(file, text);
  };
  local('snippets/fdfs-edge-server.conf');
  local('snippets/fdfs-edge-proxy.conf');
  // Debian's nginx.conf turns gzip on.
  const block = `gzip on; include ${local('conf.d/fdfs-edge.conf')}; include ${local(fileOf(name))};`;
  const nginx = await startNginx(site, `http://127.0.0.1:${port}`, block);
  const log = (kind) => fs.readFileSync(`${site.dir}/fdfs-edge.${kind}.log`, 'utf8');
  const logged = (text) =>
    eventually(
      () =>
        log('access')
          .split('\n')
          .find((line) => line.includes(text)),
      () => `${text} in ${log('access')}`,
    );
  return Object.assign(nginx, { log, logged });
}

/** An upstream that records what nginx sends. `respond(response)` replaces its answer. */
export async function startRecorder(site, address = { host: '127.0.0.1', port: 0 }) {
  const recorder = { requests: [], connections: 0 };
  const server = http.createServer((request, response) => {
    recorder.requests.push(request);
    if (recorder.respond) recorder.respond(response, request);
    else response.end('recorded');
  });
  server.on('connection', () => recorder.connections++);
  await once(server.listen(address), 'listening');
  recorder.address = `127.0.0.1:${server.address().port}`;
  recorder.stop = () => new Promise((resolve) => server.close(resolve).closeAllConnections());
  site.cleanups.push(recorder.stop);
  return recorder;
}

/** What a visitor gets, less the headers that belong to one connection or one server. */
export function seen({ status, headers, body }) {
  const own = ['date', 'server', 'connection', 'keep-alive'];
  const kept = Object.entries(headers).filter(([name]) => !own.includes(name));
  return { status, headers: Object.fromEntries(kept), body: body.toString('base64') };
}
