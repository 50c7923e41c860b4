import { globSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { blocks, pages, ROOT, withoutCode } from './manual.ts'

/** Terms that nobody searches for, each with what to write instead. */
const PRIVATE_TERMS = [
  [/\bplace rules?\b/i, 'IP and country restrictions'],
  [/\bheirs?\b/i, 'roles that inherit'],
  [/\b(is|was) away\b/i, 'an outage, or unreachable'],
  [/\bcut to\b/i, 'narrowed to'],
  [/(?<!\bin )\bdoubts?\b/i, 'warnings'],
  [/\bways? in\b(?! which)/i, 'login methods, or paths'],
  [/\brest(s|ing)? on\b/i, 'depends on'],
  [/\b(gets?|got) round\b/i, 'bypasses'],
  [/\bmend(s|ed)?\b/i, 'fixes'],
]

t.test('the manual uses the terms that readers search for', async (t) => {
  const found = pages.flatMap(({ path, text }) => {
    const prose = withoutCode(text)
      .replace(/`[^`]*`/g, '')
      .replace(/\s+/g, ' ')
    return PRIVATE_TERMS.filter(([term]) => term.test(prose)).map(
      ([term, usual]) => `${path}: "${term.exec(prose)[0]}" should be "${usual}"`,
    )
  })
  t.same(found, [])
})

/** Their sentences may name a command in another way. Their blocks may not. */
const FREE_PROSE = ['docs/guides/installing.md', 'docs/internals/performance.md']

t.test('commands are spelled "npx fieldgate", except inside the container', async (t) => {
  const shown = [
    ...blocks.filter(({ language }) => ['sh', 'console'].includes(language)),
    ...pages
      .filter(({ path }) => !FREE_PROSE.includes(path))
      .flatMap(({ path, text }) =>
        [...withoutCode(text).matchAll(/`([^`]*)`/g)].map(([, code]) => ({ path, code })),
      ),
  ]
  const otherSpelling =
    /(^|[$|(&;] ?|^\w+=[^\s(]+ )fieldgate [a-z]|npm run (-\S+ )?fieldgate|cli\/main\.[jt]s [a-z]/m
  t.same(
    shown.filter(({ code }) => otherSpelling.test(code)).map(({ path, code }) => `${path}: ${code}`),
    [],
  )
})

t.test('each message under Troubleshooting is still one that Fieldgate gives', async (t) => {
  const files = globSync(['src/**/*.{ts,json}', 'node_modules/oidc-provider/lib/**/*.js'], {
    cwd: ROOT,
    exclude: ['src/guard/dist', 'src/guard/node_modules'],
  })
  // A catalogue may double an apostrophe, as ICU does.
  const sources = files.map((path) => readFileSync(join(ROOT, path), 'utf8').replace(/\\'|''/g, "'"))
  const { text } = pages.find(({ path }) => path === 'docs/guides/troubleshooting.md')
  const messages = [...text.matchAll(/^\| `([^`]+)` \|/gm)].map(([, message]) => message)
  const exists = (message) =>
    sources.some((source) => message.split('…').every((part) => source.includes(part.trim())))
  t.ok(messages.length > 50)
  t.same(
    messages.filter((message) => !exists(message)),
    [],
  )
  t.notOk(exists('The access token has … been mislaid.'))
})
