import type { Transporter } from 'nodemailer'
import { isLoopback } from '../config/values.ts'
import { SECOND } from '../runtime/clock.ts'

/** nodemailer reads its options from the query. Those that the operator wrote there win. */
export function withDefaults(smtp: string): string {
  const url = new URL(smtp)
  const local = isLoopback(url)
  const defaults = {
    pool: true,
    connectionTimeout: 10 * SECOND,
    greetingTimeout: 10 * SECOND,
    socketTimeout: 30 * SECOND,
    // Otherwise whoever is on the path could strip STARTTLS and read the credentials.
    ...(!local && url.username !== '' && { requireTLS: true }),
    // A relay on this machine seldom has a certificate for "localhost".
    ...(local && { 'tls.rejectUnauthorized': false }),
  }
  for (const [name, value] of Object.entries(defaults)) {
    if (!url.searchParams.has(name)) url.searchParams.set(name, String(value))
  }
  return url.href
}

export async function openTransport(smtp: string): Promise<Transporter> {
  const { createTransport } = await import('nodemailer')
  return createTransport(withDefaults(smtp))
}
