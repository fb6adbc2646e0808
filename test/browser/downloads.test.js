// What a visitor's browser makes of served files.
import fs from 'node:fs';
import sharp from 'sharp';
import t from 'tap';
import { NEEDS_CHROMIUM, openPage } from '../support/browser.js';
import { SELF, skipWithoutLoopbackRange, startGroup } from '../support/cluster.js';
import { Site } from '../support/site.js';
import { FRAMES_PER_SECOND, HEIGHT, makeVideo, STRIPE, WIDTH } from '../support/video.js';

/** A page of the edge's own origin, which may read the pixels of what it shows. */
async function openPageOn(t, edge) {
  const opened = await openPage(t);
  await opened.page.goto(`${edge.url}/status.html`);
  return opened;
}

/** Runs in the page. Seeks, plays on, and gives the number in the stripes after each. */
async function watch(video, { second, stripe }) {
  const { document } = globalThis;
  const failed = new Promise((_, reject) => (video.onerror = () => reject(new Error(video.error.message))));
  const nextFrame = () =>
    Promise.race([failed, new Promise((done) => video.requestVideoFrameCallback(done))]);
  const numberShown = () => {
    const context = document.createElement('canvas').getContext('2d');
    context.drawImage(video, 0, 0);
    let number = 0;
    for (let bit = 0; bit * stripe < video.videoWidth; bit++)
      if (context.getImageData((bit + 0.5) * stripe, stripe, 1, 1).data[0] > 128) number += 2 ** bit;
    return number;
  };

  const seeked = new Promise((done) => (video.onseeked = done));
  video.currentTime = second;
  await Promise.race([failed, seeked]);
  const sought = numberShown();
  await video.play();
  while (numberShown() === sought) await nextFrame();
  video.pause();
  return { sought, played: numberShown() };
}

t.test('an MP4 plays and seeks', { skip: NEEDS_CHROMIUM.skip || skipWithoutLoopbackRange }, async (t) => {
  const { site, port, source, serve } = await startGroup(t);
  // Chromium may reach only 127.0.0.1, and the group knows this node by another address.
  const edge = await serve({ 'edge.listen': `127.0.0.1:0, ${SELF}:${port}`, 'edge.peer_port': port });
  const seconds = 60;
  const film = { data: makeVideo(seconds), extension: 'mp4' };
  const isLate = (range) => Number(/\d+/.exec(range)) > film.data.length / 2;
  site.pack();

  for (const [where, file] of [
    ['from disk', site.add(film)],
    ['from a trunk', site.pack(film)],
    ['through a peer', source.upload(film)],
  ]) {
    await t.test(where, async (t) => {
      const { page } = await openPageOn(t, edge);
      const responses = [];
      page.on('response', (response) => responses.push(response));
      await page.setContent(`<video muted preload="metadata" src="/${file.id}"></video>`);
      const video = page.locator('video');
      await page.waitForFunction(() => globalThis.document.querySelector('video').readyState > 0);
      t.strictSame(
        await video.evaluate(({ videoWidth, videoHeight, duration }) => [videoWidth, videoHeight, duration]),
        [WIDTH, HEIGHT, seconds],
      );

      for (const frame of [3, 537, 251]) {
        const second = (frame + 0.25) / FRAMES_PER_SECOND;
        const { sought, played } = await video.evaluate(watch, { second, stripe: STRIPE });
        t.equal(sought, frame, `shows frame ${frame}`);
        t.ok(played > frame, 'and plays on');
      }
      const seek = responses.find((response) => isLate(response.request().headers().range));
      t.equal(seek?.status(), 206, 'the seek asked for a range');
    });
  }
  t.ok(
    source.peer.requests.some(({ headers }) => isLate(headers.range)),
    'the peer was asked for that range too',
  );
});

t.test('a thumbnail shows at its size, and the right way up', NEEDS_CHROMIUM, async (t) => {
  const site = new Site(t);
  const edge = await site.serve({ 'edge.thumbnail.sizes': '320x320', 'edge.thumbnail.auto_formats': 'webp' });
  const { page } = await openPageOn(t, edge);
  const filled = (width, height, background) => ({ create: { width, height, channels: 3, background } });
  const marked = sharp(filled(800, 400, 'black'))
    .composite([{ input: filled(400, 200, 'white'), gravity: 'northwest' }])
    .jpeg();
  /** The size that the browser gives a picture, and which of its quarters is white. */
  const shown = (url) =>
    page.evaluate(async (src) => {
      const image = Object.assign(new globalThis.Image(), { src });
      await image.decode();
      const context = new globalThis.OffscreenCanvas(2, 2).getContext('2d');
      context.drawImage(image, 0, 0, 2, 2);
      const reds = context.getImageData(0, 0, 2, 2).data.filter((_, at) => at % 4 === 0);
      const quarter = ['top left', 'top right', 'bottom left', 'bottom right'][
        reds.findIndex((red) => red > 128)
      ];
      return [image.naturalWidth, image.naturalHeight, quarter];
    }, url);

  for (const [orientation, expected] of [
    [1, [320, 160, 'top left']],
    [3, [320, 160, 'bottom right']],
    [6, [160, 320, 'top right']],
    [8, [160, 320, 'bottom left']],
  ]) {
    const data = await marked.clone().withMetadata({ orientation }).toBuffer();
    const { id } = site.add({ data, extension: 'jpg' });
    t.equal((await shown(`/${id}`))[2], expected[2], `the original with orientation ${orientation}`);
    for (const url of [`/${id}?w=320&h=320`, `/${id}_320x320.jpg?format=jpeg`])
      t.strictSame(await shown(url), expected, 'and its thumbnail');
  }
});

t.test('a download is saved under the name in its link', NEEDS_CHROMIUM, async (t) => {
  const site = new Site(t);
  const edge = await site.serve();
  const file = site.add({ extension: 'pdf' });
  const { page } = await openPageOn(t, edge);

  const name = '年度报告 (终稿) 100%.pdf';
  for (const [how, query, expected] of [
    ['in UTF-8', `filename=${encodeURIComponent(name)}`, name],
    ['unescaped', 'attname=合同.pdf', '合同.pdf'],
    ['escaped twice', `filename=${encodeURIComponent(encodeURIComponent(name))}`, name],
    ['escaped twice, in ASCII', 'filename=a%2520b.pdf', 'a b.pdf'],
    ['in GBK', 'filename=%B1%A8%B8%E6.pdf', '报告.pdf'],
  ]) {
    await page.goto('about:blank');
    await page.setContent(`<a href="${edge.url}/${file.id}?${query}">Save</a>`);
    const [download] = await Promise.all([page.waitForEvent('download'), page.click('a')]);
    t.equal(download.suggestedFilename(), expected, how);
    t.ok(fs.readFileSync(await download.path()).equals(file.data), 'with its bytes');
  }
});

t.test("an uploaded file's script runs only if the sandbox is turned off", NEEDS_CHROMIUM, async (t) => {
  const site = new Site(t);
  const script = '<script>document.getElementById("mark").textContent = "ran"</script>';
  const xhtml = `<html xmlns="http://www.w3.org/1999/xhtml"><p id="mark">inert</p>${script}</html>`;
  const files = Object.entries({
    html: `<!doctype html><p id="mark">inert</p>${script}`,
    svg: `<svg xmlns="http://www.w3.org/2000/svg"><text id="mark" y="20">inert</text>${script}</svg>`,
    xhtml,
    xml: xhtml,
  }).map(([extension, data]) => ({ extension, ...site.add({ extension, data }) }));
  const { page } = await openPage(t);

  for (const [settings, expected] of [
    [{}, 'inert'],
    [{ 'edge.sandbox': false }, 'ran'],
  ]) {
    const edge = await site.serve(settings);
    for (const { id, extension } of files) {
      for (const query of ['', '?filename=a.html&inline=1']) {
        await page.goto(`${edge.url}/${id}${query}`);
        t.equal(await page.textContent('#mark'), expected, `${extension}${query}: ${expected}`);
      }
    }
  }
});
