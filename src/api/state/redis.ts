import { createClient, ErrorReply } from '@redis/client';
import { Refusal } from '../../http/refusal.js';
import { SILENT, type Logger } from '../../observe/log.js';
import { messageOf } from '../../util/errors.js';
import { atMost } from '../../util/time.js';
import { checkFormat, FORMAT_VERSION, FormatError, type Outcome, type State } from './state.js';

const PATIENCE_MS = 3000;
const CONNECT_MS = 2000;
const RECONNECT_MS = 250;
const MAX_QUEUED_COMMANDS = 10_000;
/** The replies of a server that is no longer the primary. Before Redis 7, a script's error has them in its middle. */
const DEMOTED = /\b(?:READONLY|MASTERDOWN)\b/;

/** A hash holds the values, and a sorted set puts their keys in order. */
const VALUES = 'fdfs-edge:values';
const ORDER = 'fdfs-edge:order';

// Deleting a field that is never there changes nothing and needs no memory, but a replica refuses it.
const GREET = `
  local format = redis.call('HGET', KEYS[1], 'format')
  if not format then redis.call('HSET', KEYS[1], 'format', ARGV[1]) end
  redis.call('HDEL', KEYS[1], '')
  return format or ARGV[1]`;

const RANGE = `
  local from, to = '(' .. ARGV[1] .. ARGV[2], '(' .. ARGV[1] .. string.char(255)
  local entries = {}
  for i, key in ipairs(redis.call('ZRANGEBYLEX', KEYS[2], from, to, 'LIMIT', 0, ARGV[3])) do
    entries[i] = { string.sub(key, #ARGV[1] + 1), redis.call('HGET', KEYS[1], key) }
  end
  return entries`;

// ARGV: the numbers of counters and of expected pairs, each counter's key, step and maximum, those pairs, and the
// pairs to write. The empty string stands for anything absent.
const COMMIT = `
  local function apply()
    local expects = 3 + 3 * ARGV[1]
    local writes = expects + 2 * ARGV[2]
    for i = expects, writes - 1, 2 do
      if (redis.call('HGET', KEYS[1], ARGV[i]) or '') ~= ARGV[i + 1] then return 'conflict' end
    end
    for i = 3, expects - 1, 3 do
      local total = (redis.call('HGET', KEYS[1], ARGV[i]) or 0) + ARGV[i + 1]
      if ARGV[i + 2] ~= '' and total > tonumber(ARGV[i + 2]) then return 'over-max' end
    end
    for i = 3, expects - 1, 3 do
      if redis.call('HINCRBY', KEYS[1], ARGV[i], ARGV[i + 1]) == 0 then redis.call('HDEL', KEYS[1], ARGV[i]) end
    end
    for i = writes, #ARGV, 2 do
      if ARGV[i + 1] == '' then
        redis.call('HDEL', KEYS[1], ARGV[i])
        redis.call('ZREM', KEYS[2], ARGV[i])
      else
        redis.call('HSET', KEYS[1], ARGV[i], ARGV[i + 1])
        redis.call('ZADD', KEYS[2], 0, ARGV[i])
      end
    end
    return 'committed'
  end
  return { apply(), redis.call('TIME') }`;

type RedisTime = [seconds: string, microseconds: string];

const script = (source: string, ...args: string[]): string[] => ['EVAL', source, '2', VALUES, ORDER, ...args];

/** Opens even while Redis is down, and connects again whenever it is next needed. */
export async function openRedisState(url: string, log: Logger): Promise<State> {
  const link = new Link(url, log);
  await link.ready().catch((error: unknown) => {
    if (error instanceof FormatError) throw error;
  });
  const pairs = (map: ReadonlyMap<string, string | undefined>): string[] =>
    [...map].flatMap(([key, value]) => [key, value ?? '']);

  return {
    get: async (key) => (await link.send<string | null>(['HGET', VALUES, key], 'read')) ?? undefined,
    range: (prefix, after, limit) => link.send(script(RANGE, prefix, after, String(limit)), 'read'),
    async commit({ expect, write, counts }) {
      const counters = [...(counts ?? [])].map(([key, { by, max }]) => [key, by, max ?? '']);
      const head = [counters.length, expect.size, ...counters.flat()].map(String);
      const command = script(COMMIT, ...head).concat(pairs(expect), pairs(write));
      const [outcome, time] = await link.send<[Outcome, RedisTime]>(command, 'write');
      link.setClock(time);
      return outcome;
    },
    now: () => Date.now() + link.clockAheadMs,
    close: () => Promise.resolve(link.close()),
  };
}

/** Connects as a worker would, which takes the password, scripts, the right to write and a known format. */
export async function tryRedis(url: string): Promise<{ what: string; problem?: string }> {
  const link = new Link(url, SILENT);
  const problem = await link.ready().then(() => undefined, messageOf);
  link.close();
  return { what: link.where, problem };
}

type Client = ReturnType<typeof createClient>;

/** One connection. The client's own timeout ends once a command is sent, and so misses a server that hangs. */
class Link {
  /** Leases must expire at the same moment for every node, so they go by the clock of Redis. */
  clockAheadMs = 0;
  readonly where: string;
  #client: Client | undefined;
  #greeted: Promise<Client> | undefined;
  #retryAt = 0;
  #isDown = false;

  constructor(
    private readonly url: string,
    private readonly log: Logger,
  ) {
    // The rest of the URL may hold a password.
    this.where = `Redis at ${new URL(url).host}`;
  }

  /**
   * After a failover the address leads to another server, but an open connection still leads to the old one. So a
   * command that finds its connection useless goes once more on a new one, unless it may have changed something.
   */
  async send<T>(command: string[], kind: 'read' | 'write', mayRetry = true): Promise<T> {
    let client: Client | undefined;
    try {
      client = await this.ready();
      return await this.#inTime(client, client.sendCommand<T>(command));
    } catch (error) {
      const isDemoted = error instanceof ErrorReply && DEMOTED.test(error.message);
      if (client && isDemoted) this.#retire(client);
      const isLost = client !== undefined && !client.isOpen && !(error instanceof ErrorReply);
      if (mayRetry && client && (isDemoted || (isLost && kind === 'read')))
        return this.send(command, kind, false);
      throw new Refusal('state_unavailable', `${this.where}: ${messageOf(error)}`);
    }
  }

  ready(): Promise<Client> {
    if (!this.#client?.isOpen && Date.now() >= this.#retryAt) this.#greeted = this.#connect();
    return this.#greeted!;
  }

  setClock([seconds, microseconds]: RedisTime): void {
    this.clockAheadMs = Number(seconds) * 1000 + Math.floor(Number(microseconds) / 1000) - Date.now();
  }

  close(): void {
    this.#retryAt = Infinity;
    hangUp(this.#client);
  }

  async #connect(): Promise<Client> {
    try {
      const client: Client = createClient({
        url: this.url,
        socket: { reconnectStrategy: false, connectTimeout: CONNECT_MS },
        commandsQueueMaxLength: MAX_QUEUED_COMMANDS,
      });
      // The commands that an error interrupts report it.
      this.#client = client.on('error', () => {});
      await this.#inTime(client, this.#greet(client));
      if (this.#isDown) this.log.info(`${this.where} is back`);
      this.#isDown = false;
      return client;
    } catch (error) {
      hangUp(this.#client);
      this.#retryAt = Math.max(this.#retryAt, Date.now() + RECONNECT_MS);
      if (!this.#isDown) this.log.error(`uploads wait for ${this.where}: ${messageOf(error)}`);
      this.#isDown = true;
      throw error;
    }
  }

  async #greet(client: Client): Promise<void> {
    await client.connect();
    checkFormat(await client.sendCommand<string>(script(GREET, FORMAT_VERSION)), this.where);
    this.setClock(await client.sendCommand<RedisTime>(['TIME']));
  }

  async #inTime<T>(client: Client, reply: Promise<T>): Promise<T> {
    const answer = await atMost(
      PATIENCE_MS,
      reply.then((value) => ({ value })),
    );
    if (answer) return answer.value;
    hangUp(client);
    throw new Error(`no answer came in ${PATIENCE_MS} ms`);
  }

  /** The commands under way on it get their own answers, since a write that is cut off could not be sent again. */
  #retire(client: Client): void {
    if (client !== this.#client) return;
    this.#client = undefined;
    this.log.warn(`${this.where} has become a replica, so its address is dialled again`);
    setTimeout(hangUp, PATIENCE_MS, client).unref();
    client.unref();
  }
}

function hangUp(client: Client | undefined): void {
  if (client?.isOpen) client.destroy();
}
