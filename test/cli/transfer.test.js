import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { LARGE, SMALL } from '../api/backend/cases.js';
import { startFakeCluster } from '../support/fake-fastdfs.js';
import { launch, launchCli, MAIN, needs, runCli } from '../support/programs.js';
import { mint, Site } from '../support/site.js';

t.jobs = 4;

async function setUp(t) {
  const site = new Site(t);
  const { storage, address } = await startFakeCluster(t);
  const conf = site.write(
    'client.conf',
    `base_path = /nowhere\r\ntracker_server = ${address}\r\nuse_connection_pool = false\r\n`,
  );
  return {
    site,
    storage,
    address,
    run: (name, ...args) => runCli(site, [name, '-c', conf, ...args], { cwd: site.dir }),
    read: (name) => fs.readFileSync(path.join(site.dir, name)),
    partials: () => fs.readdirSync(site.dir).filter((name) => name.endsWith('.part')),
    stored(options) {
      const { id, data } = mint(options);
      storage.files.set(id, data);
      return id;
    },
  };
}

t.test('upload, append and delete', async (t) => {
  const { site, storage, run } = await setUp(t);
  const files = [
    site.write('a.tar.gz', LARGE),
    site.write('v1.2.jpeg', ''),
    site.write('照片.numbers', SMALL),
  ];
  t.match(await run('upload', files[0], 'absent'), { code: 1, stdout: /^$/, stderr: /absent: no such file/ });
  t.equal(storage.files.size, 0, 'nothing is sent unless every file can be read');

  const uploaded = await run('upload', '--appender', '--meta', 'a=b=c', '--meta', 'd=', ...files);
  const ids = [...storage.files.keys()];
  t.strictSame(uploaded, { code: 0, stdout: `${ids.join('\n')}\n`, stderr: '' });
  t.strictSame(
    ids.map((id) => /\..*|$/.exec(id)[0]),
    ['.tar.gz', '.2.jpeg', ''],
  );
  t.equal(String(storage.metadata.get(ids[0])), 'a\x02b=c\x01d\x02');

  t.strictSame(await run('append', ids[1], files[2], files[0]), { code: 0, stdout: '', stderr: '' });
  t.ok(storage.files.get(ids[1]).equals(Buffer.concat([SMALL, LARGE])));

  const absent = mint().id;
  const stderr = `fdfs-edge: ${absent}: there is no such file in the cluster\n`;
  t.strictSame(await run('delete', ids[0], absent, `https://files.example/${ids[1]}?ts=1`), {
    code: 1,
    stdout: '',
    stderr,
  });
  t.strictSame([...storage.files.keys()], [ids[2]]);
});

t.test('mistakes are named', async (t) => {
  const { site, storage, run } = await setUp(t);
  fs.symlinkSync('client.conf', path.join(site.dir, 'link'));
  for (const [result, stderr] of [
    [
      run('upload', '--group', 'group9', 'client.conf'),
      /no active storage server that takes uploads for group9/,
    ],
    [run('append', mint().id, 'client.conf'), /not an appender file/],
    [run('download', mint().id, '-o', 'link', '--force'), /link is not a plain file/],
    [runCli(site, ['upload', 'client.conf', 'a.jpg'], { cwd: site.dir }), /with -c client.conf/],
  ]) {
    t.match(await result, { code: 1, stderr });
  }
  t.equal(storage.connections, 0);
});

t.test('a download resumes, and replaces nothing unasked', async (t) => {
  const { site, storage, run, read, partials, stored } = await setUp(t);
  const id = stored({ data: LARGE });
  storage.cutAfter = 2_000_000;
  t.match(await run('download', id, '-o', 'out'), { code: 1, stderr: /again to resume/ });
  t.notOk(fs.existsSync(path.join(site.dir, 'out')));
  const kept = read(partials()[0]).length;

  storage.cutAfter = undefined;
  t.match(await run('download', stored({ data: 'other' }), '-o', 'out'), { code: 0, stdout: 'out\n' });
  t.match(await run('download', id, '-o', 'out'), { code: 1, stderr: /out exists; --force/ });
  t.equal(String(read('out')), 'other');

  t.match(await run('download', id, '-o', 'out', '--force'), { code: 0, stderr: `resuming after ${kept} ` });
  t.equal(Number(storage.requests.at(-1).body.readBigInt64BE()), kept);
  t.ok(read('out').equals(LARGE));
  t.strictSame(partials(), []);
});

t.test('a stored copy that is not the size in its id is not saved', async (t) => {
  const { site, storage, run, stored } = await setUp(t);
  for (const content of ['cut', 'longer than it was']) {
    const id = stored({ data: 'the original' });
    storage.files.set(id, Buffer.from(content));
    t.match(await run('download', id), {
      code: 1,
      stderr: `has ${content.length} bytes, but its id says 12`,
    });
    t.notOk(fs.existsSync(path.join(site.dir, path.basename(id))));
    t.equal((await run('download', '-o', '-', id)).stdout, content);
  }
});

t.test('a part of other content is never kept', async (t) => {
  const { site, storage, run, read, partials, stored } = await setUp(t);
  const ids = [stored({ data: LARGE }), stored({ data: Buffer.alloc(LARGE.length), appender: true })];
  storage.cutAfter = 2_000_000;
  await run('download', ...ids);
  t.equal(partials().length, 2);

  for (const name of partials()) site.write(name, 'garbage, as after a power cut');
  Object.assign(storage, { cutAfter: undefined, modifiedAt: storage.modifiedAt + 1 });
  storage.files.set(ids[1], LARGE);
  const damaged = stored({ data: SMALL, crc32: 1 });
  t.match(await run('download', damaged, ...ids), { code: 1, stderr: /does not have the CRC in its id/ });
  for (const id of ids) t.ok(read(path.basename(id)).equals(LARGE));
  t.notOk(fs.existsSync(path.join(site.dir, path.basename(damaged))));
  t.strictSame(partials(), []);

  const printed = await run(
    'download',
    '-o',
    '-',
    stored({ data: 'one ' }),
    stored({ data: '' }),
    stored({ data: 'two' }),
  );
  t.strictSame(printed, { code: 0, stdout: 'one two', stderr: '' });
});

t.test(
  'a terminal gets a progress bar',
  { skip: process.platform !== 'linux' || needs('script').skip },
  async (t) => {
    const { site, storage, address, read } = await setUp(t);
    site.write('a.bin', LARGE);
    const command = `'${process.execPath}' '${MAIN}' upload --tracker ${address} a.bin > id`;
    const run = launch(site, 'script', ['-qec', command, '/dev/null'], {
      cwd: site.dir,
      env: { TERM: 'xterm' },
    });
    t.equal(await run.exit, 0);
    t.match(run.stdout, /\[#+-+\] +\d+% of 2\.4 MB .* a\.bin/);
    t.equal(String(read('id')), `${[...storage.files.keys()][0]}\n`);
  },
);

t.test('a failure names its subject, and a closed stdout loses no id', async (t) => {
  const { site, storage, address, run, stored } = await setUp(t);
  const file = site.write('a.txt', 'x');
  const { id: absent } = mint({ appender: true });
  t.match(await run('append', absent, file), { code: 1, stderr: `${absent}: there is no such file` });

  const upload = launchCli(site, ['upload', '--tracker', address, file, file]);
  upload.child.stdout.destroy();
  t.equal(await upload.exit, 1);
  const [id, ...others] = storage.files.keys();
  t.match(upload.stderr, new RegExp(`^fdfs-edge: .*stored as ${id}, but .*\\n$`));
  t.strictSame(others, []);

  const many = Array.from({ length: 12 }, () => stored({ data: 'x' }));
  t.strictSame(await run('download', '-o', '-', ...many), { code: 0, stdout: 'x'.repeat(12), stderr: '' });
});
