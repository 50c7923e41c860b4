import { domainToASCII, domainToUnicode } from 'node:url'
import { normalizeEmail } from './values.ts'

// An international domain has two spellings (RFC 5890), such as bücher.example and xn--bcher-kva.example.
// Browsers turn the first into the second in an email field. An address is stored as it was given.

export function domainOf(email: string): string {
  return email.slice(email.lastIndexOf('@') + 1)
}

/** For comparing. `domain` is in lower case. */
export function asciiDomain(domain: string): string {
  const ascii = domainToASCII(domain)
  // The URL parser also maps look-alikes, escapes and numbers, and those are other text than either spelling.
  return ascii.includes('xn--') && domainToUnicode(ascii) === domain ? ascii : domain
}

/** The same text for both spellings of a normalized address. */
export function emailKey(email: string): string {
  const domain = domainOf(email)
  return email.slice(0, email.length - domain.length) + asciiDomain(domain)
}

/** A normalized address, and then its other spelling if it has one. */
export function emailSpellings(email: string): string[] {
  const key = emailKey(email)
  const domain = domainOf(key)
  const unicode = key.slice(0, key.length - domain.length) + domainToUnicode(domain)
  return [...new Set([email, key, ...(emailKey(unicode) === key ? [unicode] : [])])]
}

/** For `like`: the addresses that start with what was typed. */
export function emailsStartingWith(search: string): string {
  return `${normalizeEmail(search).replace(/[\\%_]/g, '\\$&')}%`
}
