/** The folders of src, top to bottom. Each imports only from the lines below its own. */
const LINES = [
  'cli',
  'server',
  'oauth',
  'pages admin',
  'http',
  'login reload',
  'accounts grants',
  'sessions',
  'tokens',
  'keys',
  'users tenants clients policy',
  'trust',
  'audit',
  'delivery mail secrets',
  'db',
  'messages',
  'config',
  'guard runtime',
]

const inside = (lines) => `^src/(${lines.join(' ').replaceAll(' ', '|')})/`
const forbid = (name, from, to) => ({ name, severity: 'error', from, to })

export default {
  forbidden: [
    ...LINES.map((line, index) =>
      forbid(
        'imports-go-down',
        { path: inside([line]) },
        { path: inside(LINES.slice(0, index + 1)), pathNot: '^src/$1/' },
      ),
    ),
    forbid('every-folder-is-listed', { path: '^src/', pathNot: inside(LINES) }, {}),
    forbid('every-folder-is-listed', {}, { path: '^src/', pathNot: inside(LINES) }),
    forbid('no-circles', {}, { circular: true }),
    forbid('one-entry-to-the-guard', { pathNot: '^src/guard/' }, { path: '^src/guard/(?!shared\\.ts)' }),
    forbid('oidc-provider-only-in-oauth', { pathNot: '^src/oauth/' }, { path: '/oidc-provider/' }),
    forbid(
      'no-http-below-http',
      { path: inside(LINES.slice(LINES.indexOf('http') + 1)) },
      { path: '/@?fastify/' },
    ),
  ],
  options: {
    tsPreCompilationDeps: true,
    doNotFollow: { path: 'node_modules' },
    exclude: { path: '^src/guard/dist/|^src/pages/assets/' },
    enhancedResolveOptions: {
      exportsFields: ['exports'],
      conditionNames: ['import', 'node', 'default', 'types'],
    },
  },
}
