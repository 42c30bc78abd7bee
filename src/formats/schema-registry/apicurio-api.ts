import type { Request } from './http.ts';
import type { Definition } from './registry.ts';
import type { ApicurioSettings } from './settings.ts';

export interface Coordinates {
  readonly groupId: string;
  readonly artifactId: string;
  readonly version?: string | undefined;
}

export interface Reference extends Coordinates {
  readonly name: string;
}

interface Submission extends Coordinates {
  readonly definition: Definition;
  readonly references: readonly Reference[];
  readonly ifExists: ApicurioSettings['ifExists'];
  readonly canonical: boolean;
}

type Call = Pick<Request, 'path' | 'body' | 'headers'>;
type Members = Readonly<Record<string, unknown>>;

/** What differs between the versions of Apicurio's API. */
export interface ApicurioApi {
  register(submission: Submission): Call;
  lookUp(submission: Submission): Call;
  /** The latest version, unless one is named. */
  describe(coordinates: Coordinates): Call;
  /** The description of a version in the answer to any of these. */
  versionIn(answer: Members): Members | undefined;
}

const JSON_BODY = { 'content-type': 'application/json' };
const escaped = encodeURIComponent;
const artifactsOf = ({ groupId }: Coordinates) => `/groups/${escaped(groupId)}/artifacts`;
const artifactOf = (coordinates: Coordinates) => `${artifactsOf(coordinates)}/${escaped(coordinates.artifactId)}`;
const V2_IF_EXISTS = { FIND_OR_CREATE_VERSION: 'RETURN_OR_UPDATE', CREATE_VERSION: 'UPDATE', FAIL: 'FAIL' };

/** Apicurio allows only ASCII in an artifact's id, and no percent sign. */
export function legalArtifactId(name: string): string {
  return name.replace(/[^ -~]|%/g, '_');
}

/** A page of an artifact's versions, which both APIs list alike. */
export function versionsPath(coordinates: Coordinates, offset: number): string {
  return `${artifactOf(coordinates)}/versions?offset=${offset}&limit=100`;
}

export const API_V2: ApicurioApi = {
  register(submission) {
    const { artifactId, version, definition, references, ifExists, canonical } = submission;
    const isExtended = references.length > 0;
    // Apicurio 2.3 finds a reference to the default group only if no group is named.
    const named = references.map(({ groupId, ...rest }) => (groupId === 'default' ? rest : { groupId, ...rest }));
    return {
      path: `${artifactsOf(submission)}?ifExists=${V2_IF_EXISTS[ifExists]}&canonical=${canonical}`,
      headers: {
        'content-type': isExtended ? 'application/create.extended+json' : 'application/json',
        'x-registry-artifactid': artifactId,
        'x-registry-artifacttype': definition.type,
        ...(version && { 'x-registry-version': version }),
      },
      body: isExtended ? JSON.stringify({ content: definition.text, references: named }) : definition.text,
    };
  },
  lookUp: (submission) => ({
    path: `${artifactOf(submission)}/meta?canonical=${submission.canonical}`,
    headers: JSON_BODY,
    body: submission.definition.text,
  }),
  describe: ({ version, ...artifact }) => ({
    path: `${artifactOf(artifact)}${version ? `/versions/${escaped(version)}` : ''}/meta`,
  }),
  versionIn: (answer) => (answer.state === 'DISABLED' ? undefined : answer),
};

export const API_V3: ApicurioApi = {
  register(submission) {
    const { artifactId, version, definition, references, ifExists, canonical } = submission;
    const content = { content: definition.text, contentType: 'application/json', references };
    return {
      path: `${artifactsOf(submission)}?ifExists=${ifExists}&canonical=${canonical}`,
      headers: JSON_BODY,
      body: JSON.stringify({ artifactId, artifactType: definition.type, firstVersion: { version, content } }),
    };
  },
  lookUp({ groupId, artifactId, definition, canonical }) {
    const query = new URLSearchParams({ groupId, artifactId, artifactType: definition.type });
    return {
      path: `/search/versions?${query}&canonical=${canonical}&orderby=globalId&order=desc&limit=100`,
      headers: JSON_BODY,
      body: definition.text,
    };
  },
  describe: (coordinates) => ({
    path: `${artifactOf(coordinates)}/versions/${escaped(coordinates.version ?? 'branch=latest')}`,
  }),
  versionIn(answer) {
    const { versions, version } = answer;
    const found: Members[] = Array.isArray(versions) ? versions : [typeof version === 'object' ? version : answer];
    return found.find((candidate) => candidate?.state !== 'DISABLED');
  },
};
