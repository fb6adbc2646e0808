import fs from 'node:fs';
import http, { type IncomingMessage, type ServerResponse } from 'node:http';
import { Registry } from 'prom-client';
import { assessNode, probeAnswer, type NodeStatus } from '../cluster/check-alive.js';
import { Members } from '../cluster/members.js';
import { explain } from '../edge/explain.js';
import type { Logger } from '../observe/log.js';
import { messageOf } from '../util/errors.js';
import { atMost } from '../util/time.js';
import { PAGE_HTML, PAGE_POLICY } from './markup.js';
import { Metrics } from './metrics.js';
import { peersOf, type NodeView } from './node-view.js';
import type { Status } from './page/status.js';

type Answer = readonly [status: number, type: string, body: string];

const TEXT = 'text/plain; charset=utf-8';
const SCRIPTS = ['page/page.js', 'page/english.js', 'page/chinese.js'];
const MAX_PASTED_BYTES = 16 * 1024;
const STARTING_MS = 1000;

/** The private port: metrics, probes and the status page. */
export class Admin {
  readonly metrics: Metrics;
  readonly #routes = new Map<string, (request: IncomingMessage) => Answer | Promise<Answer>>([
    ['GET /', () => [200, 'text/html; charset=utf-8', PAGE_HTML]],
    ['GET /healthz', () => [200, TEXT, 'ok\n']],
    ['GET /readyz', () => this.#readiness()],
    ['GET /metrics', () => this.#scrape()],
    ['GET /page/status', () => json(this.#status())],
    // A link holds a token, which must not land in the URL of a request.
    ['POST /page/explain', (request) => this.#explain(request)],
  ]);

  constructor(
    private readonly node: NodeView,
    private readonly log: Logger,
  ) {
    this.metrics = new Metrics(node);
    // They are read now, since an upgrade replaces the files while this process still serves.
    for (const name of SCRIPTS) {
      const script = fs.readFileSync(new URL(name, import.meta.url), 'utf8');
      this.#routes.set(`GET /${name}`, () => [200, 'text/javascript', script]);
    }
  }

  createServer(): http.Server {
    const server = http.createServer(
      { requestTimeout: 15_000, keepAliveTimeout: 75_000 },
      (request, response) => void this.#answer(request, response),
    );
    server.maxConnections = 256;
    return server;
  }

  async #answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const route = this.#routes.get(
      `${request.method === 'HEAD' ? 'GET' : request.method} ${request.url?.split('?')[0]}`,
    );
    let answer: Answer;
    try {
      answer = route ? await route(request) : [404, TEXT, 'There are /, /metrics, /healthz and /readyz.\n'];
    } catch (error) {
      this.log.error(`the admin server failed: ${messageOf(error)}`);
      answer = [500, TEXT, '500 Internal Server Error\n'];
    }
    const [status, type, body] = answer;
    response.writeHead(status, {
      'Content-Type': type,
      'Content-Length': Buffer.byteLength(body),
      'Cache-Control': 'no-store',
      'Content-Security-Policy': PAGE_POLICY,
      'X-Content-Type-Options': 'nosniff',
    });
    response.end(body);
  }

  #nodeStatus(): NodeStatus {
    const { config, current, workers } = this.node;
    const nodeStatus = assessNode(new Members(config, current), config);
    return workers > 0
      ? nodeStatus
      : {
          status: 'failed',
          problems: [...nodeStatus.problems, { kind: 'workers', text: 'no worker is listening' }],
        };
  }

  async #readiness(): Promise<Answer> {
    // A worker accepts connections a moment before the primary hears of it.
    await atMost(STARTING_MS, this.node.started);
    const [status, body] = probeAnswer(this.#nodeStatus());
    return [status, TEXT, body];
  }

  async #scrape(): Promise<Answer> {
    await this.node.collect();
    return [200, Registry.PROMETHEUS_CONTENT_TYPE, await this.metrics.render()];
  }

  #status(): Status {
    const { metrics, node } = this;
    const { stores, daemons, trackers } = node.current.health;
    const { status, problems } = this.#nodeStatus();
    return {
      status,
      problems: node.configIsOk
        ? problems
        : [...problems, { kind: 'reload', text: 'the last reload was refused; see the log' }],
      workers: node.workers,
      uptimeSeconds: Math.round(process.uptime()),
      checks: [
        ...stores.map((check) => ({ ...check, kind: 'store' as const })),
        ...daemons.map((check) => ({ ...check, kind: 'daemon' as const })),
        ...trackers.map((check) => ({ ...check, kind: 'tracker' as const })),
      ],
      members: peersOf(node, metrics.failingRoutes),
      totals: metrics.totals,
      cache: { ...metrics.cache, maxBytes: node.config.cache.maxBytes * node.workers },
      spool: metrics.spool,
      recent: metrics.recent,
    };
  }

  async #explain(request: IncomingMessage): Promise<Answer> {
    if (!(Number(request.headers['content-length']) <= MAX_PASTED_BYTES)) {
      return json({ outcome: `A link may have up to ${MAX_PASTED_BYTES} bytes.` }, 413);
    }
    const pasted = Buffer.concat((await request.toArray()) as Buffer[]).toString();
    const { config, current } = this.node;
    return json(await explain(pasted, config, new Members(config, current)));
  }
}

function json(value: unknown, status = 200): Answer {
  return [status, 'application/json', JSON.stringify(value)];
}
