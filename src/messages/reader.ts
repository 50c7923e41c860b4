import { AsyncLocalStorage } from 'node:async_hooks'

/** What is known of the language that the person behind a request reads. */
export interface Reader {
  uiLocales?: string | undefined
  /** Set only once they have proved who they are, or the language would tell a stranger of the account. */
  locale?: string | null | undefined
  acceptLanguage?: string | undefined
  /** For the console, which has no translations. */
  englishOnly?: boolean
}

// Notices are mailed by a listener to the audit log, which no parameter reaches.
const current: AsyncLocalStorage<Reader> = new AsyncLocalStorage()

/** For the pages at which people act for themselves. An administrator's language is no guide to a user's. */
export function withReader(reader: Reader, work: () => void): void {
  current.run(reader, work)
}

export function currentReader(): Reader {
  return current.getStore() ?? {}
}
