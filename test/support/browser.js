// One Chromium for all the tests of a file, which can reach only 127.0.0.1.
import { chromium } from 'playwright-core';
import root from 'tap';
import { findProgram, LOOPBACK_ONLY, needs } from './programs.js';

export const NEEDS_CHROMIUM = needs('chromium');

let launched;
root.teardown(async () => (await launched)?.close());

/**
 * A page with storage of its own, which is closed when `t` ends. `options` are those of Playwright's `newContext`.
 * `requested` gathers its URLs, and `errors` its uncaught errors and all that reaches its console.
 */
export async function openPage(t, options = {}) {
  launched ??= chromium.launch({ executablePath: findProgram('chromium'), args: LOOPBACK_ONLY });
  const context = await (await launched).newContext({ viewport: { width: 1200, height: 800 }, ...options });
  t.teardown(() => context.close());
  context.setDefaultTimeout(45_000);

  const page = await context.newPage();
  const [requested, errors] = [[], []];
  page.on('request', (request) => requested.push(request.url()));
  page.on('pageerror', (error) => errors.push(String(error)));
  page.on('console', (message) => errors.push(message.text()));
  /** Asserts that an element comes to hold `text`. */
  const shows = (selector, text) =>
    t.resolves(page.locator(selector).filter({ hasText: text }).waitFor(), `${selector} shows ${text}`);
  return { page, requested, errors, shows };
}
