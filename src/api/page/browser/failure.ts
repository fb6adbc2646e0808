// Why something failed, and how to tell the user. The API's own messages are for programmers, and are never shown.
import type { Messages } from './en.js';
import { messages } from './language.js';

type Problem = keyof Messages['problems'];

const BY_API_CODE: Partial<Record<string, Problem>> = {
  address: 'address',
  // The page's requests are well formed, so only the user's own text can be at fault.
  bad_request: 'name',
  conflict: 'conflict',
  extension: 'type',
  hash_mismatch: 'corrupt',
  incomplete: 'incomplete',
  no_backend: 'unavailable',
  no_space: 'noSpace',
  not_found: 'gone',
  not_owner: 'forbidden',
  overloaded: 'busy',
  scope: 'forbidden',
  too_large: 'tooLarge',
};

/** For the other codes, and for a proxy's answer, which has none. 0 stands for a broken connection. */
const BY_STATUS: Partial<Record<number, Problem>> = {
  0: 'unreachable',
  408: 'timeout',
  413: 'proxyLimit',
  429: 'busy',
  502: 'unavailable',
  503: 'unavailable',
  504: 'unavailable',
};

/** Its message is for the user. */
export class Failure extends Error {
  constructor(
    readonly problem: Problem | undefined,
    message = problem && messages.problems[problem],
  ) {
    super(message);
  }
}

export const isProblem = (error: unknown, problem: Problem): boolean =>
  error instanceof Failure && error.problem === problem;

export const explain = (error: unknown): string =>
  error instanceof Failure ? error.message : messages.unexpected((error as Error).name);

export function failureOf({ status, response }: XMLHttpRequest): Failure {
  const code = (response as { error?: { code?: string } } | null)?.error?.code;
  const problem = BY_API_CODE[code ?? ''] ?? BY_STATUS[status];
  const { extensions } = document.body.dataset;
  if (problem === 'type' && extensions)
    return new Failure(problem, messages.onlyTypes(extensions.split(' ')));
  return new Failure(problem, problem ? undefined : messages.unexpected(`HTTP ${status}`));
}
