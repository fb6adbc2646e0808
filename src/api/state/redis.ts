import { createClient, ErrorReply } from '@redis/client';
import { Refusal } from '../../http/refusal.js';
import { SILENT, type Logger } from '../../observe/log.js';
import { messageOf } from '../../util/errors.js';
import { atMost } from '../../util/time.js';
import { checkFormat, FORMAT_VERSION, FormatError, type Outcome, type State } from './state.js';

const REPLY_TIMEOUT_MS = 3000;
const CONNECT_MS = 2000;
const RECONNECT_MS = 250;
const MAX_QUEUED_COMMANDS = 10_000;
/** The replies of a server that is no longer the primary. Before Redis 7, a script's error has them in its middle. */
const DEMOTED = /\b(?:READONLY|MASTERDOWN)\b/;

/** A hash holds the values, and a sorted set puts their keys in order. */
const VALUES = 'fdfs-edge:values';
const ORDER = 'fdfs-edge:order';

// The HDEL tests the right to write: it changes nothing and needs no memory, but a replica refuses it.
const HANDSHAKE = `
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
  const redis = new RedisConnection(url, log);
  await redis.ready().catch((error: unknown) => {
    if (error instanceof FormatError) throw error;
  });
  const pairs = (map: ReadonlyMap<string, string | undefined>): string[] =>
    [...map].flatMap(([key, value]) => [key, value ?? '']);

  return {
    get: async (key) => (await redis.send<string | null>(['HGET', VALUES, key], 'read')) ?? undefined,
    range: (prefix, after, limit) => redis.send(script(RANGE, prefix, after, String(limit)), 'read'),
    async commit({ expect, write, counts }) {
      const counters = [...(counts ?? [])].map(([key, { by, max }]) => [key, by, max ?? '']);
      const head = [counters.length, expect.size, ...counters.flat()].map(String);
      const command = script(COMMIT, ...head).concat(pairs(expect), pairs(write));
      const [outcome, time] = await redis.send<[Outcome, RedisTime]>(command, 'write');
      redis.setClock(time);
      return outcome;
    },
    now: () => Date.now() + redis.clockAheadMs,
    close: () => Promise.resolve(redis.close()),
  };
}

/** Connects as a worker would. That tests the password, scripting, the right to write and the state's format. */
export async function tryRedis(url: string): Promise<{ what: string; problem?: string }> {
  const redis = new RedisConnection(url, SILENT);
  const problem = await redis.ready().then(() => undefined, messageOf);
  redis.close();
  return { what: redis.where, problem };
}

type Client = ReturnType<typeof createClient>;

/** One connection. The client's own timeout ends once a command is sent, and so misses a server that hangs. */
class RedisConnection {
  /** Leases must expire at the same moment for every node, so they go by the clock of Redis. */
  clockAheadMs = 0;
  readonly where: string;
  #client: Client | undefined;
  #connected: Promise<Client> | undefined;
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
      return await this.#withTimeout(client, client.sendCommand<T>(command));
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
    if (!this.#client?.isOpen && Date.now() >= this.#retryAt) this.#connected = this.#connect();
    return this.#connected!;
  }

  setClock([seconds, microseconds]: RedisTime): void {
    this.clockAheadMs = Number(seconds) * 1000 + Math.floor(Number(microseconds) / 1000) - Date.now();
  }

  close(): void {
    this.#retryAt = Infinity;
    disconnect(this.#client);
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
      await this.#withTimeout(client, this.#handshake(client));
      if (this.#isDown) this.log.info(`${this.where} is back`);
      this.#isDown = false;
      return client;
    } catch (cause) {
      const error =
        cause instanceof URIError
          ? new Error('write each % in the user or password of edge.api.redis_url as %25')
          : cause;
      disconnect(this.#client);
      this.#retryAt = Math.max(this.#retryAt, Date.now() + RECONNECT_MS);
      if (!this.#isDown) this.log.error(`uploads wait for ${this.where}: ${messageOf(error)}`);
      this.#isDown = true;
      throw error;
    }
  }

  async #handshake(client: Client): Promise<void> {
    await client.connect();
    checkFormat(await client.sendCommand<string>(script(HANDSHAKE, FORMAT_VERSION)), this.where);
    this.setClock(await client.sendCommand<RedisTime>(['TIME']));
  }

  async #withTimeout<T>(client: Client, reply: Promise<T>): Promise<T> {
    const answer = await atMost(
      REPLY_TIMEOUT_MS,
      reply.then((value) => ({ value })),
    );
    if (answer) return answer.value;
    disconnect(client);
    throw new Error(`no answer came in ${REPLY_TIMEOUT_MS} ms`);
  }

  /**
   * Closes the connection only after its pending commands are answered, since an interrupted write cannot be
   * retried.
   */
  #retire(client: Client): void {
    if (client !== this.#client) return;
    this.#client = undefined;
    this.log.warn(`${this.where} has become a replica, so its address is dialled again`);
    setTimeout(disconnect, REPLY_TIMEOUT_MS, client).unref();
    client.unref();
  }
}

function disconnect(client: Client | undefined): void {
  if (client?.isOpen) client.destroy();
}
