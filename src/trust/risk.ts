import type { Settings } from '../config/schema.ts'
import { DAY, HOUR } from '../runtime/clock.ts'
import type { History } from './history.ts'

type RiskReason = keyof Settings['risk']['weights']

export interface Risk {
  score: number
  reasons: RiskReason[]
  verdict: 'allow' | 'challenge' | 'deny'
}

interface Situation {
  now: number
  country: string | undefined
  history: History | undefined
  /** At a login. */
  attempt?: { knownDevice: boolean; failures: number }
  /** When an earlier login is used again, by its session or a refresh token. */
  earlier?: { authenticatedAt: number; country: string | undefined }
}

const TRAVEL_TIME = 2 * HOUR
const WEEK = 7 * DAY
const NOTABLE_FAILURES = 3

function signals({ now, country, history, attempt, earlier }: Situation): Record<RiskReason, boolean> {
  const differs = (other: string | null | undefined): boolean =>
    Boolean(country && other && other !== country)
  const within = (span: number, time: Date | null | undefined): boolean => now - (time?.getTime() ?? 0) < span
  const moved = differs(earlier?.country)
  // A laptop that stayed where it logged in has not travelled because its owner's phone has.
  const arrived = attempt !== undefined || moved
  // A login since the incident was scored with it. Counting it again could refuse every new session.
  const answered = (earlier?.authenticatedAt ?? 0) > (history?.incident_at?.getTime() ?? 0)
  return {
    unknown_device: attempt?.knownDevice === false,
    new_country:
      arrived && history !== undefined && history.countries.length > 0 && history.countries.every(differs),
    impossible_travel:
      arrived && differs(history?.last_country) && within(TRAVEL_TIME, history?.last_seen_at),
    moved_session: moved,
    recent_failures: (attempt?.failures ?? 0) >= NOTABLE_FAILURES,
    old_authentication: earlier !== undefined && now - earlier.authenticatedAt >= WEEK,
    recent_incident: within(WEEK, history?.incident_at) && !answered,
  }
}

export function assessRisk(
  { weights, challenge_above, deny_above }: Settings['risk'],
  situation: Situation,
): Risk {
  const present = signals(situation)
  const reasons = (Object.keys(present) as RiskReason[]).filter((reason) => present[reason])
  const score = Math.min(
    100,
    reasons.reduce((sum, reason) => sum + weights[reason], 0),
  )
  if (score > deny_above) return { score, reasons, verdict: 'deny' }
  return { score, reasons, verdict: score > challenge_above ? 'challenge' : 'allow' }
}
