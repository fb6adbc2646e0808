import type { LookupAddress, LookupOptions } from 'node:dns';
import dns from 'node:dns/promises';
import type { LookupFunction } from 'node:net';
import { Semaphore, type SemaphoreLimits } from '../../util/semaphore.js';

type Resolve = (hostname: string) => Promise<LookupAddress[]>;

/** Two at once, so that one dead name does not hold up all the others. */
const LIMITS: SemaphoreLimits = { maxActive: 2, maxWaiting: 256, maxWaitMs: 10_000 };

/**
 * The `lookup` option for every connection that the process makes. `getaddrinfo` cannot be cancelled and runs
 * on the threads that also read local files, so while DNS is down, lookups must not pile up there.
 */
export const lookup: LookupFunction = createLookup((hostname) => dns.lookup(hostname, { all: true }));

/** Limits concurrent calls to `resolve`. Callers that want a name while it is being resolved share the answer. */
export function createLookup(resolve: Resolve): LookupFunction {
  const semaphore = new Semaphore(LIMITS, () =>
    lookupError('EAI_AGAIN', 'the name was not looked up, because other lookups are stuck'),
  );
  const pending = new Map<string, Promise<LookupAddress[]>>();

  function resolveShared(hostname: string): Promise<LookupAddress[]> {
    const answer =
      pending.get(hostname) ?? semaphore.run(() => resolve(hostname)).finally(() => pending.delete(hostname));
    pending.set(hostname, answer);
    return answer;
  }

  return (hostname, options, callback) => {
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
}

function isOfFamily({ family }: LookupAddress, wanted: LookupOptions['family']): boolean {
  return !wanted || wanted === family || wanted === `IPv${family}`;
}

function lookupError(code: string, message: string): NodeJS.ErrnoException {
  return Object.assign(new Error(message), { code });
}
