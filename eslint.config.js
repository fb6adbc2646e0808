import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';
import noImportCycle from './scripts/no-import-cycle.js';

// Each folder of src/ may import only from the folders listed after it.
const LAYERS = [
  'cli',
  'verify',
  'migrate',
  'server',
  'compare',
  'admin',
  'api',
  'edge',
  'thumbnails',
  's3',
  'cluster',
  'access',
  'store',
  'http',
  'net',
  'observe',
  'config',
  'fastdfs',
  'native',
  'util',
];

// Outside these folders, their code is reached by `import()` or as types, so that it is loaded only when configured.
const OPT_IN = ['api', 'thumbnails', 's3'];

const folders = (names) => `^(\\.\\./)+(${names.join('|')})/`;

const oneWayImports = LAYERS.map((layer, index) => ({
  files: [`src/${layer}/**`],
  rules: {
    'no-restricted-imports': [
      'error',
      {
        patterns: [
          index > 0 && {
            regex: folders(LAYERS.slice(0, index)),
            message: 'Imports point one way: see docs/architecture.md.',
          },
          !OPT_IN.includes(layer) && {
            regex: folders(OPT_IN),
            allowTypeImports: true,
            message: 'An opt-in part is loaded by import().',
          },
        ].filter(Boolean),
      },
    ],
  },
}));

export default defineConfig(
  { ignores: ['dist/', '.tap/', 'coverage/'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { eqeqeq: 'error' } },
  {
    files: ['src/**/*.ts'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    plugins: { local: { rules: { 'no-import-cycle': noImportCycle } } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      'local/no-import-cycle': 'error',
      'no-duplicate-imports': 'error',
    },
  },
  oneWayImports,
  {
    files: ['test/**/*.js'],
    rules: {
      'no-restricted-syntax': [
        'error',
        {
          selector:
            'Program:has(AssignmentExpression[left.property.name="jobs"]) CallExpression[callee.property.name="test"][arguments.length=3][arguments.1.type="Identifier"]',
          message:
            "tap keeps a parallel test's output in its options, so give each test its own: { ...options }.",
        },
      ],
    },
  },
);
