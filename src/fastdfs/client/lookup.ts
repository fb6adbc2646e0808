import type { LookupAddress, LookupOptions } from 'node:dns';
import dns from 'node:dns/promises';
import type { LookupFunction } from 'node:net';
import { Semaphore } from '../../util/semaphore.js';

/** Two at once, so that one dead name does not hold up all the others. */
const semaphore = new Semaphore({ maxActive: 2, maxWaiting: 256, maxWaitMs: 10_000 }, () =>
  lookupError('EAI_AGAIN', 'the name was not looked up, because other lookups are stuck'),
);
const pending = new Map<string, Promise<LookupAddress[]>>();

/**
 * The `lookup` option for every connection that the process makes. `getaddrinfo` cannot be cancelled and runs
 * on the threads that also read local files, so while DNS is down, lookups must not pile up there.
 */
export const lookup: LookupFunction = (hostname, options, callback) => {
  resolveShared(hostname).then(
    (addresses) => {
      const wanted = addresses.filter((address) => isOfFamily(address, options.family));
      const [first] = wanted;
      if (!first) callback(lookupError('ENOTFOUND', `${hostname} has no address of the wanted family`), []);
      else if (options.all) callback(null, wanted);
      else callback(null, first.address, first.family);
    },
    (error: Error) => callback(error, []),
  );
};

/** Callers that want a name while it is being resolved share the answer. */
function resolveShared(hostname: string): Promise<LookupAddress[]> {
  const answer =
    pending.get(hostname) ??
    semaphore.run(() => dns.lookup(hostname, { all: true })).finally(() => pending.delete(hostname));
  pending.set(hostname, answer);
  return answer;
}

function isOfFamily({ family }: LookupAddress, wanted: LookupOptions['family']): boolean {
  return !wanted || wanted === family || wanted === `IPv${family}`;
}

function lookupError(code: string, message: string): NodeJS.ErrnoException {
  return Object.assign(new Error(message), { code });
}
