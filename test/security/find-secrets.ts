import { hash } from 'node:crypto'

const SECRET_NAME = /(token|secret|password|assertion|verifier|csrf|request_uri|(^|_)code)$/
const PIECE = 18

/** The base64 text that stands for `bytes` at each of three alignments, without the ends that neighbours change. */
function base64Forms(bytes) {
  return [0, 1, 2].flatMap((shift) =>
    ['base64', 'base64url'].map((alphabet) =>
      Buffer.concat([Buffer.alloc(shift), bytes])
        .toString(alphabet)
        .slice(Math.ceil((shift * 4) / 3), Math.floor(((shift + bytes.length) * 4) / 3)),
    ),
  )
}

function fromBase32(text) {
  const bits = [...text].map((letter) =>
    'ABCDEFGHIJKLMNOPQRSTUVWXYZ234567'.indexOf(letter).toString(2).padStart(5, '0'),
  )
  return Buffer.from(
    bits
      .join('')
      .match(/.{8}/g)
      .map((byte) => Number.parseInt(byte, 2)),
  )
}

function formsOf(whole) {
  // Only its signature makes a JWT a secret.
  const secret = whole.replace(/^ey[\w-]+\.[\w-]+\.|^urn:.*:|^whsec_/, '')
  // A long one is looked for by its ends, so that a part that is kept counts too.
  const texts = secret.length > PIECE ? [secret.slice(0, PIECE), secret.slice(-PIECE)] : [secret]
  const bytes = texts.map((text) => Buffer.from(text))
  if (/^[\w+/-]{40,}=*$/.test(secret)) bytes.push(Buffer.from(secret, 'base64').subarray(0, PIECE))
  if (/^[A-Z2-7]{32}$/.test(secret)) bytes.push(fromBase32(secret))
  // A hash with no key gives a password or a short code away.
  if (secret.length < 40) bytes.push(hash('sha256', secret, 'buffer'))
  return [
    ...texts.flatMap((text) => [
      text,
      encodeURIComponent(text),
      String(new URLSearchParams({ t: text })).slice(2),
    ]),
    ...(/^[a-z\d-]{9,30}$/i.test(secret) ? [secret.replaceAll('-', '')] : []),
    ...bytes.flatMap((some) => [some.toString('hex'), some.join(','), ...base64Forms(some)]),
  ].map((form) => form.toLowerCase())
}

/** Which of `secrets`, a map from value to kind, the text holds in any encoding. */
export function findSecrets(secrets, text) {
  const haystack = text.toLowerCase()
  // Six digits turn up by chance inside other numbers and hashes.
  const holds = (secret) =>
    /^\d+$/.test(secret)
      ? RegExp(`(?<![\\w.-])${secret}(?![\\w-])`).test(haystack)
      : formsOf(secret).some((form) => haystack.includes(form))
  return [...secrets].filter(([secret]) => holds(secret)).map(([secret, kind]) => `${kind}: ${secret}`)
}

/** Notes every secret that passes through `fetch` in either direction, and awaits `answered` after each answer. */
export function watchTraffic(t, secrets, answered) {
  const note = (fields) => {
    for (const [name, value] of fields) {
      if (typeof value === 'string' && value !== '' && SECRET_NAME.test(name)) secrets.set(value, name)
    }
  }
  const noteBody = (text) =>
    note(text.startsWith('{') ? Object.entries(JSON.parse(text)) : new URLSearchParams(text))
  const original = globalThis.fetch
  t.teardown(() => Object.assign(globalThis, { fetch: original }))
  globalThis.fetch = async (url, init = {}) => {
    note(new URL(url).searchParams)
    noteBody(String(init.body ?? ''))
    const headers = new Headers(init.headers)
    for (const name of ['authorization', 'dpop']) {
      if (headers.has(name)) secrets.set(headers.get(name).replace(/^\w+ /, ''), name)
    }
    const response = await original(url, init)
    for (const line of response.headers.getSetCookie()) {
      const [, name, value] = /^([^=]*)=([^;]*)/.exec(line)
      if (value) secrets.set(value, name.replace(/_[\da-f]{16}$/, ''))
    }
    note(new URL(response.headers.get('location') ?? '', url).searchParams)
    if (response.headers.get('content-type')?.includes('json')) noteBody(await response.clone().text())
    await answered()
    return response
  }
}
