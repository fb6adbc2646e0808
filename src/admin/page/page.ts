// The status page's script. Paths and causes hold visitors' text, so all of it is set as text.
import { chinese } from './chinese.js';
import { english, type Words } from './english.js';
import type { Check, Status, Totals } from './status.js';

/** The first of the browser's languages that the page speaks. */
const language = navigator.languages.find((tag) => /^(?:en|zh)\b/i.test(tag)) ?? 'en';
const words = /^zh/i.test(language) ? chinese : english;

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
  {
    title: words.charts.requests,
    value: (rate) => rate('requests'),
    format: (value) => `${Math.round(value)}/s`,
  },
  { title: words.charts.sent, value: (rate) => rate('bytes'), format: (value) => `${bytes(value)}/s` },
  {
    title: words.charts.refused,
    value: (rate) => rate('refused'),
    format: (value) => `${value.toFixed(1)}/s`,
  },
  {
    title: words.charts.cacheHits,
    value: (rate) => rate('cacheHits') / (rate('cacheHits') + rate('cacheMisses')),
    format: (value) => `${Math.round(value * 100)}%`,
    top: () => 1,
  },
  {
    title: words.charts.cacheSize,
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

function showFixedText(): void {
  document.documentElement.lang = words.language;
  for (const each of document.querySelectorAll<HTMLElement>('[data-text]'))
    each.textContent = words.markup[each.dataset.text as keyof Words['markup']];
  document.getElementById('link')!.setAttribute('placeholder', words.linkPlaceholder);
}

function nameOf(check: Check): string {
  if (check.kind === 'store') return words.store(check.group, check.index);
  return check.kind === 'daemon' ? words.daemon(check.group) : words.tracker;
}

function checkRow(check: Check): Cell[] {
  const { target, problem, freeBytes } = check;
  const state = freeBytes === undefined ? words.up : words.free(bytes(freeBytes));
  return [nameOf(check), target, problem ? [problem, 'failed'] : [state, 'ok']];
}

function spoolRow({ bytes: stored, reservedBytes, maxBytes, uploads }: NonNullable<Status['spool']>): Cell[] {
  const state = words.spoolUse(bytes(reservedBytes), bytes(maxBytes), bytes(stored));
  const isNearlyFull = Math.max(stored, reservedBytes) > 0.9 * maxBytes;
  return [words.spool, words.unfinished(uploads), [state, isNearlyFull ? 'degraded' : 'ok']];
}

function showState(now: Status): void {
  const { status, problems, workers, uptimeSeconds, checks, members, spool, recent } = now;
  const uptime =
    uptimeSeconds < 7200
      ? words.minutes(Math.round(uptimeSeconds / 60))
      : words.hours(Math.round(uptimeSeconds / 3600));
  fill('status', [element('span', [words.status[status], status])]);
  fill('summary', [element('span', words.summary(workers, uptime))]);
  fill(
    'problems',
    problems.map((problem) => element('li', words.problem(problem))),
  );
  fillTable(
    'checks',
    words.checkHeadings,
    [...checks.map(checkRow), ...(spool ? [spoolRow(spool)] : [])],
    words.noChecks,
  );
  fillTable(
    'members',
    words.memberHeadings,
    members.map(({ group, address, storageId, state, isSelf, up, troubles }) => [
      group,
      isSelf ? words.thisNode(address) : address,
      String(storageId ?? ''),
      [
        [state ?? words.unlisted, ...troubles.map((trouble) => words.trouble[trouble])].join(words.comma),
        up ? 'ok' : 'degraded',
      ],
    ]),
    words.noMembers,
  );
  fillTable(
    'recent',
    words.refusalHeadings,
    recent.map(({ at, status, reason, path, cause }) => [
      new Date(at).toTimeString().slice(0, 8),
      String(status),
      [reason, words.reasons[reason]].filter(Boolean).join('\n'),
      path ?? '',
      cause,
    ]),
    words.noRefusals,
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
    fill('status', [element('span', [words.notAnswering, 'failed'])]);
  }
  setTimeout(() => void poll(), POLL_MS);
}

function translated(field: string, value: string): string {
  if (field === 'token') return words.token(value);
  return (field === 'kind' && words.kinds[value]) || value;
}

async function explain(link: string): Promise<void> {
  const answer = await fetch('page/explain', { method: 'POST', body: link })
    .then((response) => response.json() as Promise<{ id?: object }>)
    .catch(() => ({ id: undefined, outcome: words.noAnswer }));
  const { id, ...rest } = answer;
  const lines = Object.entries({ ...rest, ...id }).filter(([, value]) => value !== null);
  fill(
    'explanation',
    lines.flatMap(([name, value]) => [
      element('dt', words.fields[name] ?? name),
      element('dd', translated(name, String(value))),
    ]),
  );
}

document.getElementById('explain')!.addEventListener('submit', (event) => {
  event.preventDefault();
  void explain((document.getElementById('link') as HTMLInputElement).value);
});
showFixedText();
void poll();
