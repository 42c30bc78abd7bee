import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.util.*;
import org.apache.kafka.common.header.internals.RecordHeaders;
import org.apache.kafka.connect.json.JsonConverter;
import org.apache.kafka.connect.storage.Converter;

/** Each line is a converter's class, a topic, base64 of JSON with its schema, and options. The answer is in hex. */
public class ConverterPeer {
  public static void main(String[] arguments) throws Exception {
    var json = new JsonConverter();
    json.configure(Map.of("replace.null.with.default", "false"), false);
    var lines = new BufferedReader(new InputStreamReader(System.in));
    for (String line; (line = lines.readLine()) != null; ) {
      var words = line.split(" ");
      var options = new HashMap<String, String>();
      for (var option : Arrays.copyOfRange(words, 3, words.length)) options.put(option.split("=")[0], option.split("=")[1]);
      var converter = (Converter) Class.forName(words[0]).getConstructor().newInstance();
      converter.configure(options, false);
      var event = json.toConnectData(words[1], Base64.getDecoder().decode(words[2]));
      var headers = new RecordHeaders();
      var parts = new ArrayList<String>();
      try {
        parts.add(HexFormat.of().formatHex(converter.fromConnectData(words[1], headers, event.schema(), event.value())));
      } catch (RuntimeException error) {
        error.printStackTrace();
        parts.add("failed");
      }
      for (var header : headers) parts.add(header.key() + ":" + HexFormat.of().formatHex(header.value()));
      System.out.println("=[\"" + String.join("\",\"", parts) + "\"]");
    }
  }
}
