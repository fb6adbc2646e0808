// Trackers and storage daemons that speak the protocol, on loopback.
import { once } from 'node:events';
import net from 'node:net';
import { crc32 } from 'node:zlib';
import { parseFileId } from '../../dist/fastdfs/file-id.js';
import { mintName } from '../../dist/fastdfs/mint.js';

const NOT_FOUND = 2;
const BUSY = 16;
const EXISTS = 17;
const INVALID = 22;
const NOT_SUPPORTED = 95;
const ALREADY = 114;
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
 * returns, if any. While `hang` is set it answers nothing, and `intercept`, if set, may answer in its place.
 * `start()` after `stop()` uses the same port.
 */
export async function startFakeServer(answer, { host = '127.0.0.1', port = 0 } = {}) {
  const sockets = new Set();
  const server = net.createServer((socket) => {
    fake.connections++;
    sockets.add(socket);
    socket.on('error', () => {}).on('close', () => sockets.delete(socket));
    onRequests(socket, (request) => {
      fake.requests.push(request);
      const reply = fake.hang ? undefined : (fake.intercept?.(request, socket) ?? answer(request, socket));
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
 *
 * Uploads and reads go to the ACTIVE members in turn, and changes to a file's source if that is one of them.
 */
export async function startFakeTracker({ host, port, ...settings } = {}) {
  const tracker = await startFakeServer((request) => answerAsTracker(tracker, request), { host, port });
  const defaults = { groups: {}, storageIds: [], idsPerPage: 100, parameters: {}, release: '6.16', turn: 0 };
  return Object.assign(tracker, defaults, settings);
}

/**
 * A storage daemon. `files` maps whole ids to Buffers, all last changed at `modifiedAt`. A download sends only
 * `cutAfter` bytes and hangs up, or only `stallAfter` bytes and goes silent, if either is set.
 * Uploads join `files` under ids of `group`, and `metadata` maps ids to the bytes of their `-m` files.
 */
export async function startFakeStorage({ host, port, ...settings } = {}) {
  const storage = await startFakeServer((request, socket) => answerAsStorage(storage, request, socket), {
    host,
    port,
  });
  const defaults = {
    files: new Map(),
    metadata: new Map(),
    group: 'group1',
    extensionLength: 6,
    modifiedAt: 1_700_000_000,
    release: '6.16',
  };
  return Object.assign(storage, defaults, settings);
}

/** A tracker with one daemon in group1, both stopped when the test ends. */
export async function startFakeCluster(t, { release = '6.16', extensionLength = 6 } = {}) {
  const storage = await startFakeStorage({ release, extensionLength });
  const tracker = await startFakeTracker({
    release,
    groups: { group1: [{ host: storage.host, port: storage.port }] },
  });
  t.teardown(() => Promise.all([tracker.stop(), storage.stop()]));
  return { tracker, storage, address: `${tracker.host}:${tracker.port}` };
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
      Buffer.from(http ? [] : [(member.readable ? 4 : 0) | (member.writable ? 2 : 0)]),
      text(member.id, 16),
      text(member.host, hasIPv6 ? 46 : hostWidth),
      text('', http ? 128 + 16 : 16),
      text(member.version ?? release, versionWidth),
      ...[1, 2, member.totalMb, member.freeMb, ...(reserved ? [10] : []), 10, 1, 256, 0, member.port].map(
        int64,
      ),
      ...(http ? [int64(8888)] : []),
      ...encodeCounts(member),
      ...[member.lastSyncedAt, member.lastHeartbeatAt].map(int64),
      Buffer.of(0),
    ]);
  return Buffer.concat(records.flat());
}

/** Counts that nothing reads are 77, so that a wrong offset shows. */
function encodeCounts({ connections, uploads, deletes, downloads }) {
  const pair = ({ total, succeeded }) => [total, succeeded];
  const unread = (count) => Array(count).fill(77);
  return [
    ...[77, connections.current, connections.peak].map((count) => int64(count).subarray(4)),
    ...[...pair(uploads), ...unread(8), ...pair(deletes), ...pair(downloads), ...unread(26)].map(int64),
  ];
}

function withDefaults(member) {
  const now = Math.floor(Date.now() / 1000);
  const defaults = {
    id: member.host,
    port: 23000,
    state: 'ACTIVE',
    readable: true,
    writable: true,
    totalMb: 2048,
    freeMb: 1024,
    uploads: { total: 0, succeeded: 0 },
    downloads: { total: 0, succeeded: 0 },
    deletes: { total: 0, succeeded: 0 },
    connections: { current: 0, peak: 0 },
  };
  return { ...defaults, lastSyncedAt: now, lastHeartbeatAt: now, ...member };
}

function answerAsTracker(tracker, { command, body }) {
  const { groups, release, storageIds, parameters } = tracker;
  if (command === 111) return packet(0);
  if (command === 69) return answerStorageIds(tracker, body);
  if (command >= 101 && command <= 104) return answerWhere(tracker, command, body);
  if (command === 91) return packet(0, encodeGroups(groups, release));
  if (command === 92) {
    const group = groupIn(body);
    return Object.hasOwn(groups, group)
      ? packet(0, encodeStorages(groups[group], release))
      : packet(NOT_FOUND);
  }
  if (command === 93) return answerDelete(groups[groupIn(body)] ?? [], body.toString('latin1', 16));
  if (command !== 75) return packet(INVALID);
  const values = {
    use_storage_id: Number(storageIds.length > 0),
    storage_sync_file_max_delay: 86400,
    ...parameters,
  };
  const lines = Object.entries(values).map(([key, value]) => `${key}=${value}\n`);
  return packet(0, lines.join(''));
}

function answerDelete(members, id) {
  const member = members.find((each) => withDefaults(each).id === id);
  if (!member) return packet(NOT_FOUND);
  const { state } = withDefaults(member);
  const refusal = { ONLINE: BUSY, ACTIVE: BUSY, RECOVERY: BUSY, DELETED: ALREADY, IP_CHANGED: NOT_FOUND }[
    state
  ];
  if (!refusal) member.state = 'DELETED';
  return packet(refusal ?? 0);
}

function answerWhere(tracker, command, body) {
  const group = command === 101 ? Object.keys(tracker.groups)[0] : groupIn(body);
  const members = Object.hasOwn(tracker.groups, group) ? tracker.groups[group].map(withDefaults) : [];
  const active = members.filter(({ state }) => state === 'ACTIVE');
  if (active.length === 0) return packet(NOT_FOUND);
  const source = command === 103 && parseFileId(`${group}/${body.toString('latin1', 16)}`).source;
  const { host, port } =
    active.find(({ id }) => id === String(source)) ?? active[tracker.turn++ % active.length];
  const storeIndex = Buffer.alloc(command === 101 || command === 104 ? 1 : 0);
  const address = text(host, RELEASES[tracker.release].hostWidth - 1);
  return packet(0, Buffer.concat([text(group, 16), address, int64(port), storeIndex]));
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
  if (command !== 14 && command !== 22) return WRITE_SIDE[command]?.(storage, body) ?? packet(INVALID);
  const { hostWidth, clamps, ignoresTrunkOffset } = RELEASES[storage.release];
  const named = command === 14 ? body.subarray(16) : body;
  const logicName = named.toString('latin1', 16);
  const data = storage.files.get(`${groupIn(named)}/${logicName}`);
  if (!data) return packet(NOT_FOUND);
  if (command === 22) {
    const numbers = [data.length, storage.modifiedAt, crc32(data)].map(int64);
    return packet(0, Buffer.concat([...numbers, text(storage.host, hostWidth)]));
  }

  const offset = Number(body.readBigInt64BE(0));
  const length = Number(body.readBigInt64BE(8)) || data.length - offset;
  if (clamps ? offset >= data.length : offset + length > data.length) return packet(INVALID);
  const start = ignoresTrunkOffset && logicName.length === 54 + storage.extensionLength ? 0 : offset;
  const content = data.subarray(start, start + length);
  const reply = packet(0, content.subarray(0, storage.cutAfter ?? storage.stallAfter), content.length);
  if (storage.cutAfter === undefined) return reply;
  socket.end(reply);
}

/** By command. Each gives the reply. */
const WRITE_SIDE = {
  11: (storage, body) => upload(storage, body, false),
  23: (storage, body) => upload(storage, body, true),
  21(storage, body) {
    const start = 32 + storage.extensionLength;
    const end = start + Number(body.readBigInt64BE());
    const master = `${storage.group}/${body.toString('latin1', start, end)}`;
    const extension = textIn(body, 32, start);
    const id =
      master.replace(new RegExp(`\\..{1,${storage.extensionLength}}$`), '') +
      textIn(body, 16, 32) +
      (extension && `.${extension}`);
    if (!storage.files.has(master)) return packet(NOT_FOUND);
    return storage.files.has(id) ? packet(EXISTS) : keep(storage, id, body.subarray(end));
  },
  24({ group, files, extensionLength }, body) {
    const end = 16 + Number(body.readBigInt64BE());
    const id = `${group}/${body.toString('latin1', 16, end)}`;
    if (!files.has(id)) return packet(NOT_FOUND);
    if (parseFileId(id, { extensionLength }).kind !== 'appender') return packet(INVALID);
    files.set(id, Buffer.concat([files.get(id), body.subarray(end)]));
    return body.length === end ? packet(0, body) : packet(0);
  },
  12({ files, metadata }, body) {
    metadata.delete(idIn(body));
    return packet(files.delete(idIn(body)) ? 0 : NOT_FOUND);
  },
  15: ({ metadata }, body) =>
    metadata.has(idIn(body)) ? packet(0, metadata.get(idIn(body))) : packet(NOT_FOUND),
  13({ files, metadata }, body) {
    const end = 33 + Number(body.readBigInt64BE());
    const id = idIn(body.subarray(17, end));
    if (!files.has(id)) return packet(NOT_FOUND);
    const old = body.toString('latin1', 16, 17) === 'M' ? metadata.get(id) : '';
    const records = `${old ?? ''}\x01${body.subarray(end)}`.split('\x01').filter(Boolean);
    const byName = new Map(records.map((record) => [record.split('\x02')[0], record]));
    if (byName.size === 0) metadata.delete(id);
    else metadata.set(id, Buffer.from([...byName.values()].sort().join('\x01')));
    return packet(0);
  },
};

function upload(storage, body, appender) {
  const start = 9 + storage.extensionLength;
  const [extension, data] = [textIn(body, 9, start), body.subarray(start)];
  if (Number(body.readBigInt64BE(1)) !== data.length || /[^\w.-]/.test(extension)) return packet(INVALID);
  const fields = {
    source: storage.host,
    createdAt: Math.floor(Date.now() / 1000),
    size: data.length,
    crc32: crc32(data),
  };
  const name = mintName({ ...fields, extension, appender }, storage.extensionLength);
  return keep(storage, `${storage.group}/M00/00/00/${name}`, data);
}

function keep({ group, files }, id, data) {
  files.set(id, data);
  return packet(0, Buffer.concat([text(group, 16), Buffer.from(id.slice(group.length + 1))]));
}

function onRequests(socket, handle) {
  let [chunks, length, wanted] = [[], 0, 10];
  socket.on('data', (chunk) => {
    chunks.push(chunk);
    length += chunk.length;
    while (length >= wanted) {
      const pending = Buffer.concat(chunks);
      chunks = [pending];
      wanted = 10 + Number(pending.readBigUInt64BE());
      if (length < wanted) return;
      handle({ command: pending[8], flags: pending[9], body: pending.subarray(10, wanted) });
      [chunks, length, wanted] = [[pending.subarray(wanted)], length - wanted, 10];
    }
  });
}

function idIn(body) {
  return `${groupIn(body)}/${body.toString('latin1', 16)}`;
}

function textIn(body, start, end) {
  return body.toString('latin1', start, end).replace(/\0+$/, '');
}

function groupIn(body) {
  return textIn(body, 0, 16);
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
