import { simpleParser } from 'mailparser'
import { SMTPServer } from 'smtp-server'
import { until } from './wait.ts'

/**
 * A real mail server on loopback, stopped when `t` ends. Give Fieldgate its `settings` as `mail`.
 * `options` go to smtp-server.
 */
export async function startSmtp(t, options = {}) {
  const mails = []
  const read = new Set()
  const server = new SMTPServer({
    authOptional: true,
    disableReverseLookup: true,
    closeTimeout: 10,
    logger: false,
    onData(stream, { envelope }, done) {
      simpleParser(stream, { skipTextToHtml: true }).then(({ subject, text, html, headers }) => {
        const link = /https?:\/\/\S+/.exec(text)?.[0]
        for (const { address } of envelope.rcptTo) {
          mails.push({ to: address, from: envelope.mailFrom.address, subject, text, html, headers, link })
        }
        done()
      }, done)
    },
    ...options,
  })
  // A client that hangs up is no fault here.
  server.on('error', () => {})
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve))
  t.teardown(() => new Promise((resolve) => server.close(resolve)))

  return {
    settings: { smtp: `smtp://127.0.0.1:${server.server.address().port}`, from: 'login@fieldgate.example' },
    /** Everything received. To show that nothing was sent, wait for `parts.mailer.idle()` first. */
    mails,
    to: (address) => mails.filter((mail) => mail.to === address),
    /** Waits for a mail that no earlier call has returned. Its `link` is the first URL in its `text`. */
    next: (address, subject = /./) =>
      until(() => {
        const mail = mails.find((one) => one.to === address && subject.test(one.subject) && !read.has(one))
        if (mail) read.add(mail)
        return mail
      }, `a mail to ${address} about ${subject}`),
  }
}
