import { apiSettings } from './api.js';
import { openEngine } from './engine.js';
import { NEEDS_REDIS, startRedis } from './redis.js';
import { Site } from './site.js';

export const SLOW = { skip: !process.env.SLOW_TESTS && 'needs SLOW_TESTS=1' };

/**
 * Gives `inBothStores(title, body)`, which runs `body(t, node)` as a subtest with the embedded state and with Redis.
 * `node.configure(settings)` writes a scratch site's configuration, and `node.open(options)` opens an engine on it.
 * With `redisIsSlow`, the run in Redis needs SLOW_TESTS=1.
 */
export function storesFor(root) {
  const home = new Site(root);
  let redis;
  return function inBothStores(title, body, { redisIsSlow, ...options } = {}) {
    for (const isRedis of [false, true]) {
      const skip = options.skip || (isRedis && (NEEDS_REDIS.skip || (redisIsSlow && SLOW.skip)));
      root.test(`${title}, ${isRedis ? 'in Redis' : 'embedded'}`, { ...options, skip }, async (t) => {
        const site = new Site(t);
        const url = isRedis ? (await (redis ??= startRedis(home))).newUrl() : undefined;
        const settings = { ...apiSettings(site), 'edge.api.redis_url': url };
        const configure = (more) => site.configure({ ...settings, ...more });
        async function open(engineOptions) {
          const engine = await openEngine(site.conf, engineOptions);
          site.cleanups.push(engine.close);
          return engine;
        }
        configure();
        await body(t, { site, isRedis, settings, configure, open });
      });
    }
  };
}
