// The code and the vectors in docs/links.md.
import fs from 'node:fs';
import t from 'tap';
import { JwtCheck } from '../../dist/access/jwt.js';
import { findProgram, launch, needs } from '../support/programs.js';
import { Site } from '../support/site.js';

const page = fs.readFileSync(new URL('../../docs/links.md', import.meta.url), 'utf8');
const ID = 'group1/M00/00/00/wKgBBl4WBlKALX-JAAATv4Xjcs8752.jpg';
const JWT_SECRET = '0123456789abcdef0123456789abcdef';
const [md5, jwt] = [/^ +([\da-f]{32})$/m, /^ +(eyJ\S+)$/m].map((pattern) => pattern.exec(page)[1]);
const [MD5_ARGUMENTS, JWT_ARGUMENTS] = [
  `"${ID}", "123456", 1578474245`,
  `"${ID}", "${JWT_SECRET}", 2000000000`,
];

t.test('the server accepts the JWT vector', async (t) => {
  const check = new JwtCheck([{ algorithm: 'HS256', key: Buffer.from(JWT_SECRET) }]);
  t.equal(check.lastSecond(jwt, ID, 1_900_000_000), 1_999_999_999);
});

for (const [language, program, file, complete] of [
  [
    'js',
    'node',
    'links.mjs',
    (code) => `${code}console.log(md5Link(${MD5_ARGUMENTS}), jwtLink(${JWT_ARGUMENTS}));`,
  ],
  [
    'python',
    'python3',
    'links.py',
    (code) => `${code}print(md5_link(${MD5_ARGUMENTS}), jwt_link(${JWT_ARGUMENTS}))`,
  ],
  [
    'php',
    'php',
    'links.php',
    (code) => `<?php ${code}echo md5Link(${MD5_ARGUMENTS}), " ", jwtLink(${JWT_ARGUMENTS});`,
  ],
  [
    'java',
    'java',
    'Links.java',
    (code) =>
      code.replace(
        /}\n$/,
        `public static void main(String[] a) throws Exception { System.out.print(md5Link(${MD5_ARGUMENTS}) + " " + jwtLink(${JWT_ARGUMENTS})); } }`,
      ),
  ],
]) {
  t.test(language, needs(program === 'java' ? 'javac' : program), async (t) => {
    const site = new Site(t);
    const code = new RegExp(`\`\`\`${language}\n([^]*?)\`\`\``).exec(page)[1];
    const run = launch(site, findProgram(program), [site.write(file, complete(code))]);
    await run.exit;
    t.equal(run.stdout.trim() + run.stderr, `/${ID}?token=${md5}&ts=1578474245 /${ID}?jwt=${jwt}`);
  });
}
