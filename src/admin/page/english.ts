import type { Problem, Status, Trouble } from './status.js';

/** Everything that the page says. Each other language has the same shape. */
export const english = {
  /** A BCP 47 tag. */
  language: 'en',
  /** By the `data-text` attribute of an element of the markup. */
  markup: {
    metrics: 'Metrics',
    node: 'This node',
    members: 'Members',
    explainLink: 'Explain a link',
    explain: 'Explain',
    refusals: 'Recent refusals',
  },
  linkPlaceholder: 'A URL or a file id',
  charts: {
    requests: 'Requests',
    sent: 'Sent',
    refused: 'Refused',
    cacheHits: 'Cache hits',
    cacheSize: 'Cache size',
  },

  status: { ok: 'ok', degraded: 'degraded', failed: 'failed' } satisfies Record<Status['status'], string>,
  notAnswering: 'not answering',
  minutes: (count: number): string => `${count} min`,
  hours: (count: number): string => `${count} h`,
  summary: (workers: number, uptime: string): string => `${counted(workers, 'worker')}, up ${uptime}`,
  problem: ({ text }: Problem): string => text,

  checkHeadings: ['Check', 'Where', 'State'],
  store: (group: string, index: number): string => `store_path${index} of ${group}`,
  daemon: (group: string): string => `Daemon of ${group}`,
  tracker: 'Tracker',
  up: 'up',
  free: (size: string): string => `${size} free`,
  spool: 'Spool',
  unfinished: (uploads: number): string => counted(uploads, 'unfinished upload'),
  spoolUse: (reserved: string, limit: string, stored: string): string =>
    `${reserved} of ${limit} reserved, ${stored} stored`,
  noChecks: 'Nothing to check.',

  memberHeadings: ['Group', 'Address', 'Id', 'State'],
  thisNode: (address: string): string => `${address} (this node)`,
  unlisted: 'not listed by a tracker',
  trouble: { http: 'HTTP is failing', daemon: 'daemon is failing' } satisfies Record<Trouble, string>,
  comma: ', ',
  noMembers: 'No members are known.',

  refusalHeadings: ['Time', 'Status', 'Reason', 'Path', 'Cause'],
  /** By a refusal's reason. In English its cause already says this. */
  reasons: {} as Partial<Record<string, string>>,
  noRefusals: 'None since the start.',

  /** By a field of an explanation. One that is not here is shown under its own name. */
  fields: {
    outcome: 'Outcome',
    token: 'Token',
    path: 'Path on disk',
    id: 'File id',
    group: 'Group',
    kind: 'Kind',
    source: 'Source server',
    created: 'Created',
    size: 'Size in bytes',
    crc32: 'CRC-32',
    storeIndex: 'Store path',
    trunkFile: 'Trunk file',
    trunkOffset: 'Trunk offset',
  } as Partial<Record<string, string>>,
  /** By an id's kind. One that is not here is shown under its own name. */
  kinds: {} as Partial<Record<string, string>>,
  /** Takes the server's verdict on a link's token, which is in English. */
  token: (verdict: string): string => verdict,
  noAnswer: 'The server did not answer.',
};

export type Words = typeof english;

function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}
