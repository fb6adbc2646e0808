// The upload API on a scratch site, its tokens, and a small client.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import path from 'node:path';
import { Readable } from 'node:stream';
import jwt from 'jsonwebtoken';
import { collect } from './client.js';
import { now, Site } from './site.js';

export const API_SECRET = 'an API secret of more than thirty-two bytes';

export const md5 = (data) => createHash('md5').update(data).digest('hex');
export const sha256 = (data) => createHash('sha256').update(data).digest('hex');

/** `claims` outrank the others, and one that is undefined is left out. */
export function tokenFor(sub = 'alice', scope = 'upload read delete', claims = {}, secret = API_SECRET) {
  return jwt.sign(JSON.stringify({ sub, scope, exp: now() + 3600, ...claims }), secret);
}

/** What turns the upload API on, with the local backend. */
export function apiSettings(site) {
  return {
    url_have_group_name: true,
    'edge.api.jwt_secret': API_SECRET,
    'edge.api.backend': 'local',
    'edge.api.directory': path.join(site.dir, 'api'),
  };
}

/** A form of `[name, text]` fields and `[name, bytes, filename]` files, in that order. */
export function formOf(...parts) {
  const form = new FormData();
  for (const [name, value, filename] of parts) {
    if (filename === undefined) form.append(name, value);
    else form.append(name, new Blob([value]), filename);
  }
  return form;
}

/** A client of the upload API at `url`. With a null token it sends none. */
export function apiClient(url, token = tokenFor()) {
  /**
   * `target` is a path or a whole URL. `body` is bytes, text, a FormData, or a stream, which is sent chunked.
   * Gives `{ status, headers, body, complete, json }`.
   */
  async function call(method, target, { body, json, headers } = {}) {
    const all = { ...(token && { authorization: `Bearer ${token}` }) };
    if (json !== undefined) [body, all['content-type']] = [JSON.stringify(json), 'application/json'];
    if (body instanceof FormData) {
      const encoded = new Response(body);
      all['content-type'] = encoded.headers.get('content-type');
      body = Buffer.from(await encoded.arrayBuffer());
    }
    if (body instanceof Readable) all['transfer-encoding'] = 'chunked';
    else if (body !== undefined) all['content-length'] = Buffer.byteLength(body);
    if (headers?.['content-length'] !== undefined) delete all['transfer-encoding'];

    // The path goes as it is written, where a URL would lose its dot segments.
    const [, origin = url, path] = /^(https?:\/\/[^/]+)?(.*)$/.exec(target);
    const request = http.request(origin, { method, path, headers: { ...all, ...headers }, agent: false });
    if (body instanceof Readable) body.pipe(request);
    else request.end(body);
    const [response] = await once(request, 'response');
    request.on('error', () => {});
    const reply = await collect(response);
    const isJson = reply.headers['content-type']?.startsWith('application/json') && reply.body.length > 0;
    return { ...reply, json: isJson ? JSON.parse(reply.body) : undefined };
  }

  return {
    url,
    token,
    call,
    get: (target, headers) => call('GET', target, { headers }),
    post: (target, body, headers) => call('POST', target, { body, headers }),
    /** Gives the stored file, as `{ id, url, name, size, md5 }`. `query` may have `path`, `md5` and `metadata`. */
    async upload(data, name = 'file.bin', query = {}) {
      const reply = await call('POST', `/api/files?${new URLSearchParams({ name, ...query })}`, {
        body: data,
      });
      if (reply.status !== 201) throw new Error(`the upload got ${reply.status}: ${reply.body}`);
      return reply.json.files[0];
    },
    as: (...claims) => apiClient(url, tokenFor(...claims)),
    withToken: (other) => apiClient(url, other),
  };
}

/** Serves in this process. Gives alice's client, with `site`, the plain client `edge`, and `anonymous`. */
export async function startApi(t, settings = {}, site = new Site(t)) {
  const edge = await site.serve({ ...apiSettings(site), ...settings });
  return { ...apiClient(edge.url), site, edge, anonymous: apiClient(edge.url, null), close: edge.close };
}
