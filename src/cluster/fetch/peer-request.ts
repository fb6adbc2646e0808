import type { FileName, FileRequest } from '../../access/file-request.js';
import { bearerIn } from '../../access/jwt.js';
import { signedQuery } from '../../access/token.js';
import { groupNamed, type Config } from '../../config/config.js';
import { sizeIfPacked } from '../../fastdfs/file-id.js';
import { rawParameter } from '../../http/target.js';
import { formatHostPort } from '../../util/host.js';
import { unixSeconds } from '../../util/time.js';
import type { Member } from '../members.js';
import type { PeerRequest } from './route.js';

/** The visitor's headers that a peer's nginx may need, to pick a server block or to check the referer. */
const FORWARDED_HEADERS = ['host', 'referer'];

/** Tells the peer, which may be the module, not to forward or redirect the request again. */
const FORWARDED_FLAG = 'redirect=1';

export function wasForwarded(query: string): boolean {
  return rawParameter(query, 'redirect') !== undefined;
}

/** Whether a peer wants only a stored file of this name. That peer makes and caches its own thumbnails. */
export function asksForStoredFile(query: string): boolean {
  return rawParameter(query, 'stored') !== undefined && wasForwarded(query);
}

/** Whether the token check is left to the peer, because the file is another group's and this node checked nothing. */
export function isAuthorisedByPeer({ id, grant }: FileRequest<FileName>, config: Config): boolean {
  return grant.by === 'public' && !groupNamed(config, id.group);
}

export function peerRequestFor(asked: FileRequest, config: Config): PeerRequest {
  const { id, query, grant, request } = asked;
  const headers: Record<string, string> = {};
  for (const name of FORWARDED_HEADERS) if (request.headers[name]) headers[name] = request.headers[name];
  if (config.cluster.peerHost) headers.host = config.cluster.peerHost;

  // Signing for a visitor whom we have not checked would open a protected peer to everyone.
  const { secret } = grant;
  let visitorToken = '';
  for (const name of secret || query === '' ? [] : ['token', 'ts', 'jwt']) {
    const value = rawParameter(query, name);
    if (value !== undefined) visitorToken += `${name}=${escapeHash(value)}&`;
  }
  const peerAuthorises = isAuthorisedByPeer(asked, config);
  const flags = config.thumbnails && id.kind === 'slave' ? `stored=1&${FORWARDED_FLAG}` : FORWARDED_FLAG;
  const bearer =
    !secret && (peerAuthorises || grant.by === 'bearer')
      ? bearerIn(request.headers.authorization)
      : undefined;
  if (bearer) headers.authorization = `Bearer ${bearer}`;
  return {
    id,
    isOwnGroup: groupNamed(config, id.group) !== undefined,
    sizeIfPacked: sizeIfPacked(id, config.urls.extensionLength),
    isAuthorisedByPeer: peerAuthorises,
    path: asked.path,
    secret,
    visitorToken,
    flags,
    headers,
  };
}

/** The path and query to send. They are built for each request, so that a token that this node signs is fresh. */
export function targetOf({ id, path, secret, visitorToken, flags }: PeerRequest): string {
  return `/${path}?${secret ? `${signedQuery(id.logicName, secret, unixSeconds())}&` : visitorToken}${flags}`;
}

/** Where to send the visitor. The link keeps its own token, so that a redirect does not lengthen its life. */
export function redirectTarget({ path, query }: FileRequest, origin: string): string {
  return `${origin}/${path}?${escapeHash(query)}${query && '&'}${FORWARDED_FLAG}`;
}

/** After a `#`, the rest of the query would be lost, and `redirect=1` with it. */
function escapeHash(query: string): string {
  return query.replaceAll('#', '%23');
}

/** A member's HTTP origins, such as `http://10.0.0.2:8888`. An origin that would reach this very server is left out. */
export function originsOf(
  { http, isOnThisHost }: Member,
  { peerScheme, peerPort }: Config['cluster'],
  ownPort: number,
): string[] {
  return http.flatMap(({ host, port = peerPort ?? ownPort }) => {
    if (isOnThisHost && port === ownPort) return [];
    const isDefault = port === (peerScheme === 'https' ? 443 : 80);
    return `${peerScheme}://${formatHostPort(host, isDefault ? undefined : port)}`;
  });
}
