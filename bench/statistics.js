export const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1];

/** Half the range, as a share of the median. */
export const spread = (numbers) =>
  `±${Math.round((50 * (Math.max(...numbers) - Math.min(...numbers))) / median(numbers))}%`;
