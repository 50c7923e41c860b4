import { z } from 'zod'
import { label, languageTag } from './values.ts'

const image = z
  .string()
  .regex(/^(?!https?:).+\.(svg|png|jpe?g|webp)$/i, 'must be the path of an SVG, PNG, JPEG or WebP file')

const link = z
  .string()
  .max(2048)
  .refine(
    (text) => /^(https?:\/\/|mailto:)[^\s\\]+$/.test(text) && URL.canParse(text),
    'must be an https, http or mailto address',
  )

export const brandingSettings = z
  .strictObject({
    name: label(60).default('Fieldgate').describe('The name on pages, in mails and in authenticator apps.'),
    logo: image
      .optional()
      .describe('An image file, relative to the configuration. It stands in place of the name.'),
    dark_logo: image.optional().describe('The logo for dark mode.'),
    favicon: z
      .string()
      .regex(/^(?!https?:).+\.(ico|svg|png)$/i, 'must be the path of an ICO, SVG or PNG file')
      .optional()
      .describe("The icon of the browser's tab. By default the logo."),
    color: z
      .string()
      .regex(/^#[\da-f]{6}$/i, 'must be a colour such as "#1f6f5c", in quotes')
      .default('#1f6f5c')
      .describe('The colour of buttons.'),
    css: z
      .string()
      .regex(/^(?!https?:).+\.css$/i, 'must be the path of a CSS file')
      .optional()
      .describe('A stylesheet file, which pages load after their own.'),
    links: z
      .strictObject({
        terms: link.optional().describe('The terms of service.'),
        privacy: link.optional().describe('The privacy policy.'),
        help: link.optional().describe('A help page, or a mailto address.'),
      })
      .prefault({})
      .describe('Links at the foot of each page.'),
    languages: z
      .array(languageTag)
      .min(1, 'must list a language')
      .refine((tags) => new Set(tags).size === tags.length, 'lists a language twice')
      .default(['en'])
      .describe('The languages of pages and mails. The first is the fallback. Built in: en, de, fr, es, ja.'),
    texts: z
      .string()
      .min(1, 'must not be empty')
      .optional()
      .describe('A folder of catalogues, such as de.json, that add a language or override messages.'),
  })
  .refine(({ logo, dark_logo }) => logo !== undefined || dark_logo === undefined, {
    path: ['dark_logo'],
    error: 'needs logo too',
  })
  .prefault({})
  .describe('How pages and mails look, and their languages.')

/** Black or white, whichever has more contrast on `color` (WCAG 2, relative luminance). */
export function textColorOn(color: string): string {
  const luminance = [0.2126, 0.7152, 0.0722].reduce((sum, weight, index) => {
    const channel = Number.parseInt(color.slice(1 + 2 * index, 3 + 2 * index), 16) / 255
    return sum + weight * (channel <= 0.04045 ? channel / 12.92 : ((channel + 0.055) / 1.055) ** 2.4)
  }, 0)
  return luminance > 0.179 ? '#000' : '#fff'
}
