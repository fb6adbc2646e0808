import t from 'tap';
import { CLOSE, freePort, headFor, statusesIn } from '../../support/client.js';
import { findProgram, launch, needs, renderInChromium, startNginx } from '../../support/programs.js';
import { Site } from '../../support/site.js';
import { serveTransport } from '../../support/transport.js';

async function setUp(t) {
  const site = new Site(t);
  return {
    site,
    file: site.add({ data: 'hello from the lane', extension: 'txt' }),
    edge: await serveTransport(site),
  };
}

t.test("Safari's heads stay in the lane", async (t) => {
  const { edge, file } = await setUp(t);
  const common = [
    'Accept-Language: zh-CN,zh-Hans;q=0.9',
    'User-Agent: Mozilla/5.0 (Macintosh; Intel Mac OS X 10_15_7) AppleWebKit/605.1.15 (KHTML, like Gecko) Version/18.1 Safari/605.1.15',
    'Referer: http://shop.example/',
    'Priority: u=3, i',
    'Connection: keep-alive',
  ];
  const text = await edge.raw(
    headFor(
      file.id,
      'Upgrade-Insecure-Requests: 1',
      'Sec-Fetch-Dest: document',
      'Accept-Encoding: gzip, deflate',
      ...common,
    ),
    headFor(
      file.id,
      'Range: bytes=0-1',
      'X-Playback-Session-Id: 0F6C',
      'Accept-Encoding: identity',
      ...common,
    ),
    headFor(file.id, 'If-None-Match: *', 'Cookie: a=1', 'Cookie: b=2', ...common),
    headFor('favicon.ico', CLOSE),
  );
  t.strictSame(statusesIn(text), [200, 206, 304, 404]);
  t.equal(edge.handedOver.length, 0);
});

t.test('Chromium stays in the lane', needs('chromium'), async (t) => {
  const { site, edge, file } = await setUp(t);
  t.match(await renderInChromium(site, `${edge.url}/${file.id}`), 'hello from the lane');
  t.equal(edge.handedOver.length, 0);
});

t.test('curl stays in the lane', needs('curl'), async (t) => {
  const { site, edge, file } = await setUp(t);
  const url = `${edge.url}/${file.id}`;
  const curl = launch(site, findProgram('curl'), [
    '-s',
    '--noproxy',
    '*',
    '--compressed',
    '-r',
    '0-4',
    url,
    url,
  ]);
  await curl.exit;
  t.equal(curl.stdout, 'hellohello');
  t.equal(edge.handedOver.length, 0);
});

t.test('nginx stays in the lane, with and without keep-alive', needs('nginx'), async (t) => {
  const { site, edge, file } = await setUp(t);
  const port = await freePort();
  const nginx = await startNginx(
    site,
    `http://127.0.0.1:${port}`,
    `
    upstream edge { server 127.0.0.1:${edge.port}; keepalive 2; }
    server {
      listen 127.0.0.1:${port};
      location /plain/ { proxy_pass ${edge.url}/; }
      location /kept/ { proxy_pass http://edge/; proxy_http_version 1.1; proxy_set_header Connection ""; }
    }`,
  );
  for (const way of ['plain', 'kept', 'kept'])
    t.strictSame((await nginx.get(`${way}/${file.id}`)).body, file.data, way);
  t.equal(edge.handedOver.length, 0);
});

t.test('anything else goes to node:http with the unread bytes', async (t) => {
  const { edge, file } = await setUp(t);
  const text = await edge.raw(
    headFor(file.id) + headFor(file.id, 'Content-Length: 2') + 'ab' + headFor(file.id, CLOSE),
  );
  t.strictSame(statusesIn(text), [200, 200, 200]);
  t.equal(edge.handedOver.length, 1);
});
