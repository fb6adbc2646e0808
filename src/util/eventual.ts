/**
 * A value that is usually at hand and sometimes has to be waited for. `await` would cost every
 * request a promise and a trip through the microtask queue, even those answered from memory.
 */
export type Eventual<T> = T | Promise<T>;

/** Like a promise's `then`, but at once if the value is at hand. */
export function andThen<T, U>(value: Eventual<T>, next: (value: T) => Eventual<U>): Eventual<U> {
  return value instanceof Promise ? value.then(next) : next(value);
}

/** Like an async function's body, with `yield* wait(x)` in place of `await x`. See `run`. */
export type Steps<T> = Generator<Promise<unknown>, T, unknown>;

export function* wait<T>(value: Eventual<T>): Steps<T> {
  return value instanceof Promise ? ((yield value) as T) : value;
}

/** Runs `steps` synchronously for as long as nothing has to be waited for. */
export function run<T>(steps: Steps<T>): Eventual<T> {
  const step = steps.next();
  return step.done ? step.value : finish(steps, step.value);
}

async function finish<T>(steps: Steps<T>, awaited: Promise<unknown>): Promise<T> {
  for (;;) {
    const step = await awaited.then(
      (value) => steps.next(value),
      (error: unknown) => steps.throw(error),
    );
    if (step.done) return step.value;
    awaited = step.value;
  }
}
