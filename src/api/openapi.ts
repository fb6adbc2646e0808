import { jsonReply } from './http/json.js';
import type { Route } from './route.js';
// This form has the compiler copy the file to dist, and Node 20 load it without a warning.
// eslint-disable-next-line @typescript-eslint/no-require-imports
import document = require('./openapi.json');

export const openApiRoute: Route = {
  method: 'GET',
  path: '/api/openapi.json',
  scope: 'none',
  handle: ({ baseUrl }) => Promise.resolve(jsonReply(200, { ...document, servers: [{ url: baseUrl }] })),
};
