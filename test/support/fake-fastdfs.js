// Trackers and storage daemons that speak the read side of the protocol, on loopback.
import { once } from 'node:events';
import net from 'node:net';

const NOT_FOUND = 2;
const INVALID = 22;
const NOT_SUPPORTED = 95;
const STATES = 'INIT WAIT_SYNC SYNCING IP_CHANGED DELETED OFFLINE ONLINE ACTIVE - RECOVERY'.split(' ');

/** Each changed what is sent. `hostWidth` is that of an IPv4 cluster. */
export const RELEASES = {
  5.05: { hostWidth: 16, versionWidth: 6, http: true, shortIdRequest: true, ignoresTrunkOffset: true },
  6.06: { hostWidth: 16, versionWidth: 6, http: true, shortIdRequest: true },
  6.11: { hostWidth: 46, versionWidth: 6, http: true },
  6.12: { hostWidth: 46, versionWidth: 8, http: true },
  '6.13.0': { hostWidth: 46, versionWidth: 8 },
  '6.13.2': { hostWidth: 46, versionWidth: 8, reserved: true },
  6.16: { hostWidth: 16, versionWidth: 8, reserved: true, clamps: true },
};

/** A reply. `length` is what its header claims. */
export function packet(status, body = Buffer.alloc(0), length = body.length) {
  return Buffer.concat([int64(length), Buffer.of(100, status), Buffer.from(body)]);
}

/**
 * A server that answers each request `{ command, flags, body }` with the bytes that `answer(request, socket)`
 * returns, if any. While `hang` is set it answers nothing. `start()` after `stop()` uses the same port.
 */
export async function startFakeServer(answer, { host = '127.0.0.1', port = 0 } = {}) {
  const sockets = new Set();
  const server = net.createServer((socket) => {
    fake.connections++;
    sockets.add(socket);
    socket.on('error', () => {}).on('close', () => sockets.delete(socket));
    onRequests(socket, (request) => {
      fake.requests.push(request);
      const reply = fake.hang ? undefined : answer(request, socket);
      if (reply?.[9] === INVALID) socket.end(reply);
      else if (reply) socket.write(reply);
    });
  });
  const fake = {
    host,
    port,
    /** Accepted so far. Those still open are in `sockets`. */
    connections: 0,
    sockets,
    requests: [],
    hang: false,
    get endpoint() {
      return { hosts: [host], port: fake.port };
    },
    async start() {
      await once(server.listen(fake.port, host), 'listening');
      fake.port = server.address().port;
    },
    stop() {
      for (const socket of sockets) socket.destroy();
      return new Promise((resolve) => server.close(() => resolve()));
    },
  };
  await fake.start();
  return fake;
}

/**
 * A tracker. These options become properties, and can be changed while it runs:
 * - `groups`: `{ group1: [{ host, port, id, state, readable, ... }] }`, where only `host` is required
 * - `storageIds`: lines of storage_ids.conf, sent `idsPerPage` at a time. Any line turns `use_storage_id` on
 * - `parameters`: more `key=value` pairs, as an object
 * - `release`: a key of RELEASES
 */
export async function startFakeTracker({ host, port, ...settings } = {}) {
  const tracker = await startFakeServer((request) => answerAsTracker(tracker, request), { host, port });
  const defaults = { groups: {}, storageIds: [], idsPerPage: 100, parameters: {}, release: '6.16' };
  return Object.assign(tracker, defaults, settings);
}

/**
 * A storage daemon. `files` maps whole ids to Buffers, all last changed at `modifiedAt`. A download sends only
 * `cutAfter` bytes and hangs up, or only `stallAfter` bytes and goes silent, if either is set.
 */
export async function startFakeStorage({ host, port, ...settings } = {}) {
  const storage = await startFakeServer((request, socket) => answerAsStorage(storage, request, socket), {
    host,
    port,
  });
  return Object.assign(storage, { files: new Map(), modifiedAt: 1_700_000_000, release: '6.16' }, settings);
}

export function encodeGroups(groups, release) {
  const { http, reserved } = RELEASES[release];
  const records = Object.entries(groups).map(([name, given]) => {
    const members = given.map(withDefaults);
    const active = members.filter(({ state }) => state === 'ACTIVE');
    const ports = new Set(members.map(({ port }) => port));
    const space = [members[0]?.totalMb ?? 0, members[0]?.freeMb ?? 0, ...(reserved ? [10] : []), 0];
    const counts = [http ? 8888 : active.filter(({ readable }) => readable).length, active.length];
    const port = ports.size > 1 ? -1 : (members[0]?.port ?? 0);
    return [text(name, 17), ...[...space, members.length, port, ...counts, 0, 1, 256, 0].map(int64)];
  });
  return Buffer.concat(records.flat());
}

export function encodeStorages(members, release) {
  const { http, reserved, versionWidth, hostWidth } = RELEASES[release];
  const hasIPv6 = members.some(({ host }) => net.isIPv6(host));
  const records = members
    .map(withDefaults)
    .map((member) => [
      Buffer.of(typeof member.state === 'number' ? member.state : STATES.indexOf(member.state)),
      Buffer.from(http ? [] : [member.readable ? 6 : 2]),
      text(member.id, 16),
      text(member.host, hasIPv6 ? 46 : hostWidth),
      text('', http ? 128 + 16 : 16),
      text(member.version ?? release, versionWidth),
      ...[1, 2, member.totalMb, member.freeMb, ...(reserved ? [10] : []), 10, 1, 256, 0, member.port].map(
        int64,
      ),
      ...(http ? [int64(8888)] : []),
      Buffer.alloc(12 + 40 * 8),
      ...[member.lastSyncedAt, member.lastHeartbeatAt].map(int64),
      Buffer.of(0),
    ]);
  return Buffer.concat(records.flat());
}

function withDefaults(member) {
  const now = Math.floor(Date.now() / 1000);
  const defaults = {
    id: member.host,
    port: 23000,
    state: 'ACTIVE',
    readable: true,
    totalMb: 2048,
    freeMb: 1024,
  };
  return { ...defaults, lastSyncedAt: now, lastHeartbeatAt: now, ...member };
}

function answerAsTracker(tracker, { command, body }) {
  const { groups, release, storageIds, parameters } = tracker;
  if (command === 111) return packet(0);
  if (command === 69) return answerStorageIds(tracker, body);
  if (command === 91) return packet(0, encodeGroups(groups, release));
  if (command === 92) {
    const group = groupIn(body);
    return Object.hasOwn(groups, group)
      ? packet(0, encodeStorages(groups[group], release))
      : packet(NOT_FOUND);
  }
  if (command !== 75) return packet(INVALID);
  const values = {
    use_storage_id: Number(storageIds.length > 0),
    storage_sync_file_max_delay: 86400,
    ...parameters,
  };
  const lines = Object.entries(values).map(([key, value]) => `${key}=${value}\n`);
  return packet(0, lines.join(''));
}

function answerStorageIds({ storageIds, idsPerPage, release }, body) {
  const { shortIdRequest } = RELEASES[release];
  if (shortIdRequest && storageIds.length === 0) return packet(NOT_SUPPORTED);
  if (body.length !== (shortIdRequest ? 4 : 5)) return packet(INVALID);
  const page = storageIds.slice(body.readUInt32BE()).slice(0, idsPerPage);
  const counts = Buffer.alloc(8);
  counts.writeUInt32BE(storageIds.length, 0);
  counts.writeUInt32BE(page.length, 4);
  return packet(0, Buffer.concat([counts, ...page.map((line) => Buffer.from(`${line}\n`))]));
}

function answerAsStorage(storage, { command, body }, socket) {
  if (command === 111) return packet(0);
  if (command !== 14 && command !== 22) return packet(INVALID);
  const { hostWidth, clamps, ignoresTrunkOffset } = RELEASES[storage.release];
  const named = command === 14 ? body.subarray(16) : body;
  const logicName = named.toString('latin1', 16);
  const data = storage.files.get(`${groupIn(named)}/${logicName}`);
  if (!data) return packet(NOT_FOUND);
  if (command === 22) {
    return packet(
      0,
      Buffer.concat([...[data.length, storage.modifiedAt, 0].map(int64), text('', hostWidth)]),
    );
  }

  const offset = Number(body.readBigInt64BE(0));
  const length = Number(body.readBigInt64BE(8)) || data.length - offset;
  if (clamps ? offset >= data.length : offset + length > data.length) return packet(INVALID);
  const start = ignoresTrunkOffset && logicName.length === 60 ? 0 : offset;
  const content = data.subarray(start, start + length);
  const reply = packet(0, content.subarray(0, storage.cutAfter ?? storage.stallAfter), content.length);
  if (storage.cutAfter === undefined) return reply;
  socket.end(reply);
}

function onRequests(socket, handle) {
  let pending = Buffer.alloc(0);
  socket.on('data', (chunk) => {
    pending = Buffer.concat([pending, chunk]);
    while (pending.length >= 10) {
      const end = 10 + Number(pending.readBigUInt64BE());
      if (pending.length < end) return;
      handle({ command: pending[8], flags: pending[9], body: pending.subarray(10, end) });
      pending = pending.subarray(end);
    }
  });
}

function groupIn(body) {
  return body.toString('latin1', 0, 16).replace(/\0+$/, '');
}

export function int64(value) {
  const bytes = Buffer.alloc(8);
  bytes.writeBigInt64BE(BigInt(value));
  return bytes;
}

export function text(value, width) {
  const bytes = Buffer.alloc(width);
  bytes.write(String(value));
  return bytes;
}
