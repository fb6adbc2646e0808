// The status page's script. Paths and causes hold visitors' text, so all of it is set as text.
import type { Status, Totals } from './status.js';

const POLL_MS = 2000;
const POINTS = 90;

interface Chart {
  readonly title: string;
  /** From how much each total has grown in a second, and the present state. */
  readonly value: (rate: (total: keyof Totals) => number, now: Status) => number;
  readonly format: (value: number) => string;
  /** The top of the scale, if it is fixed. */
  readonly top?: (now: Status) => number;
}

const CHARTS: readonly Chart[] = [
  { title: 'Requests', value: (rate) => rate('requests'), format: (value) => `${Math.round(value)}/s` },
  { title: 'Sent', value: (rate) => rate('bytes'), format: (value) => `${bytes(value)}/s` },
  { title: 'Refused', value: (rate) => rate('refused'), format: (value) => `${value.toFixed(1)}/s` },
  {
    title: 'Cache hits',
    value: (rate) => rate('cacheHits') / (rate('cacheHits') + rate('cacheMisses')),
    format: (value) => `${Math.round(value * 100)}%`,
    top: () => 1,
  },
  {
    title: 'Cache size',
    value: (_, now) => now.cache.bytes,
    format: bytes,
    top: (now) => now.cache.maxBytes,
  },
];

type Cell = string | readonly [text: string, className: string];

function bytes(count: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, count)) / 10));
  return `${(count / 1024 ** power).toFixed(power > 0 ? 1 : 0)} ${['B', 'KB', 'MB', 'GB', 'TB'][power]}`;
}

function element(tag: string, content: Cell | Node[]): HTMLElement {
  const made = document.createElement(tag);
  if (typeof content === 'string') made.textContent = content;
  else if (typeof content[0] === 'string') [made.textContent, made.className] = content as [string, string];
  else made.append(...(content as Node[]));
  return made;
}

/** Leaves unchanged content alone, so that text in it can be selected and copied. */
function fill(id: string, children: HTMLElement[]): void {
  const parent = document.getElementById(id)!;
  const isSame =
    children.length === parent.children.length &&
    children.every((child, index) => child.isEqualNode(parent.children.item(index)));
  if (!isSame) parent.replaceChildren(...children);
}

function fillTable(id: string, headings: string[], rows: Cell[][], ifEmpty: string): void {
  const row = (tag: string, cells: Cell[]): HTMLElement =>
    element(
      'tr',
      cells.map((cell) => element(tag, cell)),
    );
  fill(
    id,
    rows.length > 0
      ? [row('th', headings), ...rows.map((cells) => row('td', cells))]
      : [row('td', [[ifEmpty, 'dim']])],
  );
}

function spoolRow({ bytes: stored, reservedBytes, maxBytes, uploads }: NonNullable<Status['spool']>): Cell[] {
  const state = `${bytes(reservedBytes)} of ${bytes(maxBytes)} reserved, ${bytes(stored)} stored`;
  const isNearlyFull = Math.max(stored, reservedBytes) > 0.9 * maxBytes;
  return [
    'Spool',
    `${uploads} unfinished upload${uploads === 1 ? '' : 's'}`,
    [state, isNearlyFull ? 'degraded' : 'ok'],
  ];
}

function showState(now: Status): void {
  const { status, problems, workers, uptimeSeconds, checks, members, spool, recent } = now;
  const uptime =
    uptimeSeconds < 7200 ? `${Math.round(uptimeSeconds / 60)} min` : `${Math.round(uptimeSeconds / 3600)} h`;
  fill('status', [element('span', [status, status])]);
  fill('summary', [element('span', `${workers} worker${workers === 1 ? '' : 's'}, up ${uptime}`)]);
  fill(
    'problems',
    problems.map((problem) => element('li', problem)),
  );
  fillTable(
    'checks',
    ['Check', 'Where', 'State'],
    [
      ...checks.map(({ what, target, problem, freeBytes }): Cell[] => [
        what,
        target,
        problem ? [problem, 'failed'] : [freeBytes === undefined ? 'up' : `${bytes(freeBytes)} free`, 'ok'],
      ]),
      ...(spool ? [spoolRow(spool)] : []),
    ],
    'Nothing to check.',
  );
  fillTable(
    'members',
    ['Group', 'Address', 'Id', 'State'],
    members.map(({ group, address, storageId, state, isSelf, up, trouble }) => [
      group,
      isSelf ? `${address} (this node)` : address,
      String(storageId ?? ''),
      [trouble ? `${state}, ${trouble}` : state, up ? 'ok' : 'degraded'],
    ]),
    'No members are known.',
  );
  fillTable(
    'recent',
    ['Time', 'Status', 'Reason', 'Path', 'Cause'],
    recent.map(({ at, status, reason, path, cause }) => [
      new Date(at).toTimeString().slice(0, 8),
      String(status),
      reason,
      path ?? '',
      cause,
    ]),
    'None since the start.',
  );
}

const history = CHARTS.map((): number[] => []);

function showCharts(now: Status, before: Totals, seconds: number): void {
  const rate = (total: keyof Totals): number => Math.max(0, now.totals[total] - before[total]) / seconds;
  fill(
    'charts',
    CHARTS.map((chart, index) => {
      const [value, points] = [chart.value(rate, now), history[index]!];
      if (points.push(value || 0) > POINTS) points.shift();
      const top = chart.top?.(now) || Math.max(...points) || 1;
      const figure = element('figure', [
        element('figcaption', chart.title),
        element('output', Number.isNaN(value) ? '–' : chart.format(value)),
      ]);
      // A short history is stretched, until there is enough of it to fill the width.
      const width = Math.max(points.length - 1, 10);
      const left = width - (points.length - 1);
      const line = points.map((point, at) => `L${left + at} ${(1 - point / top).toFixed(3)}`).join('');
      figure.insertAdjacentHTML(
        'beforeend',
        `<svg viewBox="0 -0.05 ${width} 1.1" preserveAspectRatio="none" aria-hidden="true"><path d="M${left} 1${line}V1"/></svg>`,
      );
      return figure;
    }),
  );
}

let previous: { totals: Totals; at: number } | undefined;

async function poll(): Promise<void> {
  try {
    const now = (await (await fetch('page/status', { signal: AbortSignal.timeout(5000) })).json()) as Status;
    const at = performance.now() / 1000;
    showState(now);
    showCharts(now, previous?.totals ?? now.totals, previous ? at - previous.at : 1);
    previous = { totals: now.totals, at };
  } catch {
    fill('status', [element('span', ['not answering', 'failed'])]);
  }
  setTimeout(() => void poll(), POLL_MS);
}

async function explain(link: string): Promise<void> {
  const answer = await fetch('page/explain', { method: 'POST', body: link })
    .then((response) => response.json() as Promise<{ id?: object }>)
    .catch(() => ({ id: undefined, outcome: 'The server did not answer.' }));
  const { id, ...rest } = answer;
  const lines = Object.entries({ ...rest, ...id }).filter(([, value]) => value !== null);
  fill(
    'explanation',
    lines.flatMap(([name, value]) => [element('dt', name), element('dd', String(value))]),
  );
}

document.getElementById('explain')!.addEventListener('submit', (event) => {
  event.preventDefault();
  void explain((document.getElementById('link') as HTMLInputElement).value);
});
void poll();
