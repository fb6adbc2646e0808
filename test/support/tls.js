// Certificates made by the openssl command, and clients that trust them.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import https from 'node:https';
import path from 'node:path';
import tls from 'node:tls';
import { collect } from './client.js';
import { needs } from './programs.js';

export const NEEDS_OPENSSL = needs('openssl');

/** Writes NAME.crt and NAME.key, for 127.0.0.1 to 127.0.0.3. With 0 days, it has expired. */
export function makePair(
  directory,
  name,
  { days = 2, algorithm = 'ec -pkeyopt ec_paramgen_curve:P-256' } = {},
) {
  const openssl = (command, input) =>
    execFileSync('openssl', command.split(' '), { cwd: directory, input, stdio: 'pipe' });
  fs.writeFileSync(
    path.join(directory, 'names.cnf'),
    'subjectAltName=IP:127.0.0.1,IP:127.0.0.2,IP:127.0.0.3',
  );
  const request = openssl(`req -new -newkey ${algorithm} -nodes -subj /CN=${name} -keyout ${name}.key`);
  openssl(`x509 -req -signkey ${name}.key -days ${days} -extfile names.cnf -out ${name}.crt`, request);
  const [cert, key] = ['crt', 'key'].map((kind) =>
    fs.readFileSync(path.join(directory, `${name}.${kind}`), 'utf8'),
  );
  return { cert, key, settings: { 'edge.tls.certificate': `${name}.crt`, 'edge.tls.key': `${name}.key` } };
}

export function tlsClientFor(port, ca, host = '127.0.0.1') {
  const open = async (target, headers) => {
    const request = https.get({ host, port, ca, path: `/${target}`, headers, agent: false, servername: '' });
    const [response] = await once(request, 'response');
    request.on('error', () => {});
    return response.on('error', () => {});
  };
  return {
    open,
    get: async (target, headers) => collect(await open(target, headers)),
    /** Resolves after the handshake. `closed` gives all that arrived. */
    async connect(options) {
      const socket = tls.connect({ host, port, ca, ...options });
      let received = '';
      socket.on('data', (chunk) => (received += chunk.toString('latin1')));
      const closed = new Promise((resolve) => socket.on('close', () => resolve(received)));
      await once(socket, 'secureConnect');
      return { socket: socket.on('error', () => {}), closed };
    },
  };
}
