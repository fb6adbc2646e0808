// A browser may forbid storage, or have none left. The page then still works, but remembers nothing.
type Area = 'localStorage' | 'sessionStorage';

/** The 1 is the version of the stored format. */
const keyOf = (name: string): string => `fdfs-edge/1/${name}`;

export function loadItem<Value>(area: Area, name: string): Value | undefined {
  try {
    return (JSON.parse(window[area].getItem(keyOf(name)) ?? 'null') as Value | null) ?? undefined;
  } catch {
    return undefined;
  }
}

export function saveItem(area: Area, name: string, value: unknown): void {
  try {
    if (value === undefined) window[area].removeItem(keyOf(name));
    else window[area].setItem(keyOf(name), JSON.stringify(value));
  } catch {
    // See above.
  }
}
