import { FatalError } from '../../model/errors.ts';
import type { Part } from '../format.ts';
import { askRegistry, checkedId, membersOf, type Request } from './http.ts';
import { type Definition, type Registry, recordNameOf, type SchemaIds } from './registry.ts';
import type { ConfluentSettings } from './settings.ts';

/** Confluent's API, which Redpanda, Karapace and Apicurio serve too. */
export class ConfluentRegistry implements Registry {
  readonly #settings: ConfluentSettings;
  readonly #part: Part;

  constructor(settings: ConfluentSettings, part: Part) {
    this.#settings = settings;
    this.#part = part;
  }

  async identify(definition: Definition, topic: string, signal: AbortSignal): Promise<SchemaIds> {
    const { registers, normalizes } = this.#settings;
    const subject = this.#subject(definition, topic);
    const path = `/subjects/${encodeURIComponent(subject)}`;
    const preferred = registers ? undefined : await this.#preferredId(definition, path, signal);
    if (preferred !== undefined) return { contentId: preferred, globalId: preferred };

    const { type, text } = definition;
    const request = {
      path: `${path}${registers ? '/versions' : ''}${normalizes ? '?normalize=true' : ''}`,
      // Older registries know only Avro, and refuse the member that names the type.
      body: JSON.stringify({ schema: text, ...(type !== 'AVRO' && { schemaType: type }) }),
      purpose: `${registers ? 'register' : 'look up'} a schema for ${subject}`,
      mayBeMissing: !registers,
    };
    const answer = await this.#ask(request, signal);
    if (answer === undefined) {
      throw new FatalError(
        'REGISTRY_REFUSED',
        `The schema registry does not hold the schema of these events under ${subject}: ${text}`,
        'Register it, or set auto.register.schemas=true.',
      );
    }
    const id = checkedId(membersOf(answer).id);
    return { contentId: id, globalId: id };
  }

  /** The id that the settings ask for, unless its schema would misread our bytes. */
  async #preferredId({ isReadableWith }: Definition, subjectPath: string, signal: AbortSignal) {
    const { schemaId, prefersLatest } = this.#settings;
    if (!isReadableWith || (schemaId < 0 && !prefersLatest)) return undefined;
    const path = schemaId < 0 ? `${subjectPath}/versions/latest` : `/schemas/ids/${schemaId}`;
    const answer = await this.#ask({ path, purpose: `show ${path}`, mayBeMissing: true }, signal);
    const { schema, id = schemaId } = membersOf(answer);
    return typeof schema === 'string' && isReadableWith([schema]) ? checkedId(id) : undefined;
  }

  #subject(definition: Definition, topic: string): string {
    const strategy = this.#settings[this.#part === 'key' ? 'keyStrategy' : 'valueStrategy'];
    if (strategy === 'TopicNameStrategy') return `${topic}-${this.#part}`;
    const name = recordNameOf(definition, topic);
    return strategy === 'RecordNameStrategy' ? name : `${topic}-${name}`;
  }

  #ask(request: Request, signal: AbortSignal): Promise<string | undefined> {
    const { cluster, identityPool } = this.#settings;
    const headers = {
      'content-type': 'application/vnd.schemaregistry.v1+json',
      ...(cluster && { 'target-sr-cluster': cluster }),
      ...(identityPool && { 'confluent-identity-pool-id': identityPool }),
    };
    return askRegistry({ ...this.#settings, headers }, request, signal);
  }
}
