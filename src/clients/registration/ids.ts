import { isListedHost, type RegistrationSettings } from '../../config/registration-settings.ts'
import { randomSecret } from '../../secrets/random.ts'

// No other client can have an id of either form: theirs hold neither a tilde nor a colon.

const DYNAMIC_PREFIX = 'app~'
/** Guards report a client_id of up to 256 characters. */
const LONGEST_URL = 255

export function newDynamicId(): string {
  return DYNAMIC_PREFIX + randomSecret().slice(0, 22)
}

export function isDocumentId(id: string): boolean {
  return id.startsWith('https://')
}

export function isRegisteredId(id: string | undefined): id is string {
  return id !== undefined && (isDocumentId(id) || id.startsWith(DYNAMIC_PREFIX))
}

/**
 * Section 3 of the draft on client ID metadata documents. Only the spelling that a URL parser keeps is taken, which
 * rules out dot segments, and leaves a blocked document no second name.
 */
export function documentUrl(id: string): URL | undefined {
  const url = id.length <= LONGEST_URL && isDocumentId(id) ? URL.parse(id) : null
  if (!url || url.pathname === '/' || url.hostname.endsWith('.') || id.includes('#')) return undefined
  return id === url.origin + url.pathname + url.search ? url : undefined
}

/** Whether the settings allow the way in which this client registers. */
export function isAdmitted(settings: RegistrationSettings, id: string): boolean {
  if (!isDocumentId(id)) return settings.dynamic
  const url = documentUrl(id)
  return url !== undefined && (settings.metadata_documents === true || isListedHost(settings, url))
}
