import { randomBytes } from 'node:crypto'

/** 256 random bits, safe in a URL, a cookie and a `.env`. */
export function randomSecret(): string {
  return randomBytes(32).toString('base64url')
}
