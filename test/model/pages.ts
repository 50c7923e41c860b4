// What a page is, by its forms and not by its words.
const BY_ACTION = {
  password: 'first factor',
  code: 'second factor',
  'confirm-passkey': 'second factor',
  enrol: 'enrolment',
  'new-passkey': 'enrolment',
  saved: 'recovery codes',
  link: 'linking',
  accept: 'invitation',
  consent: 'through',
}

/** `through` is any page after the login, and a consent too. */
export function kindOf(page) {
  if (!page.url?.pathname.startsWith('/login/')) return 'through'
  const actions = [...page.html.matchAll(/<form [^>]*action="[^"?]*\/([\w-]+)[?"]/g)]
  const kind = actions.map(([, action]) => BY_ACTION[action]).find(Boolean)
  return kind ?? `${page.status} ${page.title}: ${page.problem}`
}

export const hiddenOn = ({ html = '' }, name) => new RegExp(`name="${name}" value="([^"]*)"`).exec(html)?.[1]
export const recoveryCodesOn = ({ html = '' }) =>
  [...html.matchAll(/<li><code>([^<]*)/g)].map(([, code]) => code)
export const totpKeyOn = ({ html }) => /id="totp-key">([^<]*)/.exec(html)[1].replaceAll(' ', '')
