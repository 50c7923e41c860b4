import type { FastifyInstance } from 'fastify'
import type { OAuthParts } from './parts.ts'

export function keepRefreshTokenInCookie(_api: FastifyInstance, _parts: OAuthParts): void {}
