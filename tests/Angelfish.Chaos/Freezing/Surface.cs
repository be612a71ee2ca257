using System.Reflection;
using System.Text.RegularExpressions;

namespace Angelfish.Chaos;

/// <summary>What programs and scripts can depend on, one item a line.</summary>
internal static class Surface
{
    private const BindingFlags Declared =
        BindingFlags.Public | BindingFlags.Instance | BindingFlags.Static | BindingFlags.DeclaredOnly;

    public static IEnumerable<string> Api() => typeof(AngelfishClient).Assembly.GetExportedTypes()
        .SelectMany(type => Traits(type).Concat(type.GetMembers(Declared).SelectMany(Describe)).Select(line => $"{type}: {line}"))
        .Order(StringComparer.Ordinal);

    /// <summary>Every command and flag that the help lists under this command.</summary>
    public static async Task<List<string>> CommandsAsync(string binary, params string[] command)
    {
        string[] help = (await Child.RunAsync(binary, [.. command, "--help"])).Split("\nCommands:");
        string name = string.Join(' ', ["angelfish", .. command]);
        List<string> lines = [name, .. Regex.Matches(help[0], @"(?m)^  (?:-\S+, )*(--[\w-]+)")
            .Select(flag => $"{name} {flag.Groups[1]}")];
        foreach (Match inner in Regex.Matches(help.ElementAtOrDefault(1) ?? "", @"(?m)^  (\w[\w-]*)"))
            lines.AddRange(await CommandsAsync(binary, [.. command, inner.Groups[1].Value]));
        return lines;
    }

    private static IEnumerable<string> Traits(Type type) =>
        [type.IsValueType ? "struct" : "class", $"is {type.BaseType}", .. type.GetInterfaces().Select(each => $"is {each}")];

    /// <summary>Properties and events show as their accessors.</summary>
    private static IEnumerable<string> Describe(MemberInfo member) => member switch
    {
        MethodInfo method => [$"{(method.IsStatic ? "static " : "")}{Result(method)} {method.Name}({Parameters(method)})"],
        ConstructorInfo constructor => [$"new({Parameters(constructor)})"],
        FieldInfo field => [field.IsLiteral ? $"const {field} = {field.GetRawConstantValue()}" : $"{field}"],
        _ => [],
    };

    /// <summary>A modifier tells an init accessor from a setter.</summary>
    private static string Result(MethodInfo method) =>
        string.Join(' ', [method.ReturnType, .. method.ReturnParameter.GetRequiredCustomModifiers().AsEnumerable()]);

    private static string Parameters(MethodBase method) => string.Join(", ", method.GetParameters().Select(
        each => $"{each.ParameterType} {each.Name}{(each.HasDefaultValue ? $" = {each.DefaultValue ?? "default"}" : "")}"));
}
