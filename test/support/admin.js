import { clientFor } from './client.js';

/** The admin server of a site that was started with `serveCli`. */
export async function adminOf(site) {
  return clientFor(/are on (\S+)/.exec((await site.logged(/status page are on/)).msg)[1]);
}

/** Scrapes, and gives a function that sums the series of a metric whose labels have each of `labels`. */
export async function scrape(admin) {
  const lines = String((await admin.get('/metrics')).body).split('\n');
  return (name, ...labels) => {
    const series = lines.filter(
      (line) => line.split(/[{ ]/)[0] === name && labels.every((label) => line.includes(label)),
    );
    return series.length > 0
      ? series.reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0)
      : undefined;
  };
}

export const ADMIN_ON = { 'edge.admin_listen': '127.0.0.1:0' };
