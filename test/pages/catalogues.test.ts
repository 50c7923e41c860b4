import { globSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import t from 'tap'
import ts from 'typescript'
import { brandingSettings } from '../../src/config/branding-settings.ts'
import { placeholdersOf } from '../../src/messages/check-message.ts'
import { ENGLISH_MESSAGES } from '../../src/messages/language.ts'
import { Languages } from '../../src/messages/languages.ts'
import { render, say } from '../../src/messages/markup.ts'
import { builtInTags, readMessages } from '../../src/messages/read-catalogues.ts'
import { literalText, nodesOf, parse, textOutsideCatalogues } from './literals.ts'

const SRC = join(import.meta.dirname, '../../src')
const sources = globSync('**/*.{ts,js}', { cwd: SRC, exclude: ['guard', 'cli', 'pages/console'] }).map(
  (path) => ({ path, text: readFileSync(join(SRC, path), 'utf8') }),
)
const namesIn = (message) => [...placeholdersOf(message)].filter((use) => !use.includes(',')).sort()

t.test('each built-in language has every key, with the placeholders of the English', async (t) => {
  t.same(builtInTags(), ['de', 'en', 'es', 'fr', 'ja'])
  const shapeOf = (messages) => Object.entries(messages).map(([key, text]) => `${key} ${namesIn(text)}`)
  for (const tag of builtInTags())
    t.same(
      shapeOf(readMessages(join(SRC, `messages/catalogues/${tag}.json`))),
      shapeOf(ENGLISH_MESSAGES),
      tag,
    )
})

t.test('each key is used, and is given exactly its placeholders', async (t) => {
  const calls = sources
    .filter(({ text }) => text.includes('say('))
    .flatMap(({ text }) => [...nodesOf(parse(text))])
    .filter((node) => ts.isCallExpression(node) && node.expression.getText() === 'say')
    .map(({ arguments: [key, values] }) => ({
      key: key.text,
      given: (values?.properties ?? []).map(({ name }) => `{${name.text}}`).sort(),
    }))
  t.same([...new Set(calls.map(({ key }) => key))].sort(), Object.keys(ENGLISH_MESSAGES).sort())
  const wanted = (key) => namesIn(ENGLISH_MESSAGES[key]).filter((name) => name !== '<b>')
  t.same(
    calls.filter(({ key, given }) => `${given}` !== `${wanted(key)}`),
    [],
  )
})

t.test('no view, mail or browser script has text of its own', async (t) => {
  const NOT_TEXT = /^(iPhone|iPad|Android|Windows|Mac|Linux|fieldgate login)$/
  const isView =
    /^(pages\/(?!branding|assets\.ts|assets\/console)|mail\/(?!mailer)|oauth\/authorize\/web-message|accounts\/events)/
  const found = sources
    .filter(({ path }) => isView.test(path))
    .flatMap(({ path, text }) => textOutsideCatalogues(text).map((literal) => ({ path, literal })))
  t.same(
    found.filter(({ literal }) => !NOT_TEXT.test(literal)),
    [],
  )

  for (const planted of [
    'html`<p>or</p>`',
    'html`<a aria-label="close">×</a>`',
    "button('ok')",
    "const page = { title: done ? 'done' : other }",
    "const words = 'Welcome'",
    "throw new Refusal('invalid', 'That is wrong.')",
    "status.textContent = 'copied'",
  ])
    t.equal(textOutsideCatalogues(planted).length, 1, `it finds ${planted}`)
})

t.test('what refuses a person at a page does so in words of the catalogues', async (t) => {
  const metByUsers =
    /^(login|trust|users\/(factors|passwords|identities)|grants\/device|http\/browsers|accounts\/(credentials|email-changes|links|mail-requests|signups|ways-in|tenants\/(team|invitations)))/
  // Only the admin API can name a user or a client that is not there.
  const FOR_ADMINS = /^There is no user with this id|^client_id must name/
  const found = sources
    .filter(({ path }) => metByUsers.test(path))
    .flatMap(({ text }) => [...nodesOf(parse(text))])
    .filter((node) => ts.isNewExpression(node) && node.expression.getText() === 'Refusal')
    .map(({ arguments: [, message] }) => literalText(message) ?? message.getText())
  t.same(
    found.filter((message) => !FOR_ADMINS.test(message)),
    [],
  )
})

const root = mkdtempSync(join(tmpdir(), 'fieldgate-texts-'))
t.teardown(() => rmSync(root, { recursive: true }))

function languagesOf(languages, files = {}) {
  const folder = mkdtempSync(join(root, 'config-'))
  mkdirSync(join(folder, 'texts'))
  for (const [name, content] of Object.entries(files)) {
    const isData = content.constructor === Object
    writeFileSync(join(folder, 'texts', name), isData ? JSON.stringify(content, null, 2) : content)
  }
  return new Languages({ folder, branding: brandingSettings.parse({ languages, texts: 'texts' }) })
}

t.test(
  'ui_locales comes first, then the locale, then Accept-Language, then the first on offer',
  async (t) => {
    const own = { 'pt_BR.json': {}, 'zh-Hans.json': {} }
    const languages = languagesOf(['fr', 'en', 'de', 'de-CH', 'ja', 'pt-BR', 'zh-Hans'], own)
    for (const [reader, tag] of [
      [{ uiLocales: 'xx ja de', locale: 'de', acceptLanguage: 'en' }, 'ja'],
      [{ uiLocales: 'es "><', locale: 'de-AT', acceptLanguage: 'en' }, 'de'],
      [{ locale: 'es', acceptLanguage: 'it, en;q=0.5, DE-ch;q=0.8' }, 'de-CH'],
      [{ acceptLanguage: 'de;q=0, *' }, 'fr'],
      [{ acceptLanguage: 'pt-PT' }, 'pt-BR'],
      [{ acceptLanguage: 'zh-CN' }, 'zh-Hans'],
      [{ acceptLanguage: 'zh-TW, en;q=0.1' }, 'en'],
      [{ acceptLanguage: ';;q=,-,und,x-private' }, 'fr'],
      [{ uiLocales: 'de', englishOnly: true }, 'en'],
      [{}, 'fr'],
    ])
      t.equal(languages.choose(reader).language.tag, tag, JSON.stringify(reader))
    t.equal(languagesOf(['de']).choose({ uiLocales: 'en' }).language.tag, 'de', 'only those on offer')
  },
)

t.test(
  "a message comes from the operator's catalogue, the built-in one, and then the fallback",
  async (t) => {
    const languages = languagesOf(['de', 'de-CH', 'it'], {
      'de.json': { 'login.title': "Rein & '<i>'" },
      'it.json': { 'login.or': 'oppure' },
      'fr.json': {},
      'de.yaml': '',
    })
    const said = (uiLocales) =>
      ['login.title', 'login.or'].map((key) => render(say(key), languages.choose({ uiLocales })))
    t.same(said('de-CH'), ['Rein &#38; &#60;i&#62;', 'oder'])
    t.same(said('it'), ['Rein &#38; &#60;i&#62;', 'oppure'])
    t.match(languages.warnings, [/de\.yaml is not read/, /fr\.json is not used/, /of it lacks \d+ of its/])
  },
)

t.test('a catalogue reads the same however it was saved', async (t) => {
  const text = '{\n\t"login.title": "Grüß Gott"\n}\n'
  for (const saved of [
    `\ufeff${text}`,
    text.replaceAll('\n', '\r\n'),
    Buffer.from(`\ufeff${text}`, 'utf16le'),
  ])
    t.equal(render(say('login.title'), languagesOf(['de'], { 'de.json': saved }).choose({})), 'Grüß Gott')
})

t.test('a value keeps its own direction, and cannot turn the sentence round', async (t) => {
  const languages = languagesOf(['en', 'ar'], { 'ar.json': { 'account.back_to_app': 'إلى {app}' } })
  const back = (app, locale) => render(say('account.back_to_app', { app }), languages.choose({ locale }))
  t.equal(back('Shop', 'en'), 'Back to Shop')
  t.equal(back('a\u2069\u202eb', 'en'), 'Back to ab')
  t.equal(back('שלום', 'en'), 'Back to \u2068שלום\u2069')
  t.equal(back('123@example.com', 'ar'), 'إلى \u2068123@example.com\u2069')
  const untranslated = say('login.continue_with', { provider: 'Acme' })
  t.equal(render(untranslated, languages.choose({ locale: 'ar' })), 'Continue with Acme')
  t.equal(String(say('account.back_to_app', { app: 'שלום' })), 'Back to שלום', 'not in what APIs answer')
})

t.test('a bad catalogue is refused with its file, line and key', async (t) => {
  for (const [content, fault] of [
    [{ 'login.titel': 'x' }, ':2: login.titel: is not a known key'],
    [{ login: { title: 'x' } }, ':2: login: is not a known key'],
    [{ 'login.title': 'x', 'login.lead': 'zu {app' }, ':3: login.lead: is not a valid ICU message'],
    [
      { 'login.lead': 'zu {name}' },
      ':2: login.lead: has the unknown placeholder {name}. It can have: <b> {app}',
    ],
    [{ 'login.lead': '{app, date}' }, ':2: login.lead: has the unknown placeholder {app, date}'],
    [{ 'login.lead': '<a>{app}</a>' }, ':2: login.lead: has the unknown placeholder <a>'],
    [{ 'login.lead': "l'{app}" }, ':2: login.lead: has an apostrophe that turns {app} into plain text'],
    [{ 'login.title': ' ' }, ':2: login.title: is empty'],
    [{ 'login.title': null }, ':2: login.title: must be text'],
    ['{\n"login.or": "a",\n"login.or": "b"}', ':3: login.or: is set twice'],
    ['{\n"login.or": "a",\n}', ':3: not valid JSON'],
    ['{\n"login.or": “a”\n}', ':2: not valid JSON'],
    ['[]', ':1: must be an object'],
    [Buffer.from('{\n"login.or": "Grüß"}', 'latin1'), ':2: this line is not valid UTF-8'],
  ])
    t.throws(
      () => languagesOf(['de'], { 'de.json': content }),
      { name: 'ConfigError', message: `de.json${fault}` },
      fault,
    )
  t.throws(() => languagesOf(['pt-BR'], { 'pt-BR.json': {}, 'pt_BR.json': {} }), /the same language/)
})
